import { mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

export function write(folder, files) {
  for (const [name, content] of Object.entries(files)) {
    const path = join(folder, name);
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, content);
  }
}

/** Mounts or updates a Secret as the kubelet does: a new folder, and one rename of the `..data` link. */
export function mountSecret(folder, generation, files) {
  write(join(folder, `..${generation}`), files);
  symlinkSync(`..${generation}`, join(folder, '..data_tmp'));
  renameSync(join(folder, '..data_tmp'), join(folder, '..data'));
  if (generation === 0) {
    for (const name of Object.keys(files)) symlinkSync(join('..data', name), join(folder, name));
  } else rmSync(join(folder, `..${generation - 1}`), { recursive: true });
}
