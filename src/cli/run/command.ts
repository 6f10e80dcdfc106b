import { spawn } from 'node:child_process';
import { constants } from 'node:os';
import { isatty } from 'node:tty';
import { codeOf } from '../../lib/errors.ts';
import type { Environment } from '../../lib/settings/environment.ts';
import { quoted } from '../../lib/text/printable.ts';

/** Left alone, SIGUSR1 would also open Node's debugger, on the process that holds the keys. */
const PASSED_ON: readonly NodeJS.Signals[] = ['SIGINT', 'SIGQUIT', 'SIGTERM', 'SIGHUP', 'SIGUSR1', 'SIGUSR2'];
/** A terminal sends these to the command itself, and many programs take a second one for "stop at once". */
const FROM_THE_KEYBOARD: readonly NodeJS.Signals[] = ['SIGINT', 'SIGQUIT'];

/** An exit code, or the signal that ended the command. */
export type ExitStatus = number | NodeJS.Signals;

/** Gives the command this process's terminal and signals, until it ends. */
export function runCommand(command: string, args: readonly string[], env: Environment): Promise<ExitStatus> {
  return new Promise((resolve) => {
    function notStarted(error: unknown): void {
      const missing = ['ENOENT', 'ENOTDIR'].includes(codeOf(error));
      const problem = missing
        ? 'was not found. Check its name and PATH'
        : `cannot be run (${codeOf(error)}). Check that it is executable`;
      process.stderr.write(`The command ${quoted(command)} ${problem}.\n`, () =>
        resolve(missing ? 127 : 126),
      );
    }
    try {
      const child = spawn(command, args, { env, stdio: 'inherit' });
      child.on('error', (error) => child.pid === undefined && notStarted(error));
      child.once('exit', (code, signal) => resolve(signal ?? code ?? 1));
      const onTerminal = [0, 1, 2].some(isatty);
      for (const signal of PASSED_ON) {
        process.on(signal, () => (onTerminal && FROM_THE_KEYBOARD.includes(signal)) || child.kill(signal));
      }
    } catch (error) {
      notStarted(error);
    }
  });
}

/** A shell stops a script only if its program died of SIGINT, so such an ending is repeated and not just reported. */
export function exitAs(ending: ExitStatus): never {
  if (typeof ending === 'number') process.exit(ending);
  // Of the others, some would dump this process's memory, with the keys in it.
  if (['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGKILL'].includes(ending)) {
    process.removeAllListeners(ending);
    process.kill(process.pid, ending);
  }
  process.exit(128 + constants.signals[ending]);
}
