import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { send } from './client.js';
import { ROOT, folderWith } from './files.js';
import { metricIn, until } from './proxy.js';

export const MAIN = join(ROOT, 'dist/cli/main.js');

/** A script that stands in for curl when a real shell runs a command, so that the tests need only Node. */
export const CURL = `#!${process.execPath}
import(${JSON.stringify(join(ROOT, 'test/support/curl.js'))});`;

/** Nothing of the developer's own: no keys, no proxy, no profile files. */
const cleanEnv = (cwd, env) => ({ PATH: process.env.PATH, HOME: cwd, ...env });

export function run(command, args, { files, cwd = folderWith(files), env, input } = {}) {
  return new Promise((resolve) => {
    const child = execFile(
      command,
      args,
      { cwd, env: cleanEnv(cwd, env), maxBuffer: 2 ** 26 },
      (error, stdout, stderr) => resolve({ code: error?.code ?? 0, stdout, stderr }),
    );
    child.stdin.on('error', () => {}).end(input);
  });
}

export const cli = (args, options) => run(process.execPath, [MAIN, ...args], options);

/** The built program as a process of its own, once it is listening. */
export async function startCli(
  args,
  { files, cwd = folderWith(files), env, command = [process.execPath, MAIN], ...spawning } = {},
) {
  const ports = { COUNTERSIGN_LISTEN: '127.0.0.1:0', COUNTERSIGN_ADMIN: '127.0.0.1:0' };
  const child = spawn(command[0], [...command.slice(1), ...args], {
    ...spawning,
    cwd,
    env: cleanEnv(cwd, { ...ports, ...env }),
  });
  onTestFinished(() => void child.kill('SIGKILL'));
  const running = {
    child,
    cwd,
    output: '',

    logs: () =>
      running.output
        .split('\n')
        .slice(0, -1)
        .filter((line) => line.startsWith('{'))
        .map((line) => JSON.parse(line)),
  };
  child.stdout.on('data', (chunk) => (running.output += chunk));
  // Kept apart until the end, so that neither stream cuts a line of the other.
  const errors = child.stderr.toArray().then((chunks) => (running.output += chunks.join('')));
  running.exit = Promise.all([once(child, 'close'), errors]).then(([[code]]) => code);
  await until(() => expect(running.output).toMatch(/"listening"}\n/));
  const { url, admin } = running.logs().find(({ msg }) => msg === 'listening');
  const metric = async (name) => metricIn((await send(admin, '/metrics')).text, name);
  return Object.assign(running, { url, admin, metric });
}
