import { chooseFile } from '../config/default-file.ts';
import { readEnvironment } from '../config/environment.ts';

/** Where the config is, given the value of --config, and the variables that it may use. */
export function loadOptions(flag: string | undefined): ReturnType<typeof chooseFile> & {
  env: ReturnType<typeof readEnvironment>;
} {
  const env = readEnvironment('.', process.env);
  return { ...chooseFile(flag, env), env };
}
