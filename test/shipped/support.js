import { execFile } from 'node:child_process';
import { cpSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect } from 'vitest';
import { ROOT, folderWith } from '../support/files.js';
import { until } from '../support/proxy.js';

export const SLOW = 600_000;

/** With the developer's own environment, which npm needs to find its registry, but not the outer npm's. */
export async function shell(script, cwd, env) {
  const own = Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^(npm_|NODE_ENV$)/.test(name)),
  );
  return (
    await promisify(execFile)('sh', ['-ec', script], { cwd, env: { ...own, ...env }, maxBuffer: 2 ** 26 })
  ).stdout;
}

/** A repository of the files as they are now, with nothing built or installed. */
export async function freshCheckout() {
  const folder = folderWith();
  const files = (await shell('git ls-files -z --cached --others --exclude-standard', ROOT)).split('\0');
  for (const file of files.filter((name) => name && existsSync(join(ROOT, name)))) {
    cpSync(join(ROOT, file), join(folder, file));
  }
  await shell(
    'git init -q && git add -A && git -c user.name=test -c user.email=test@example.test commit -qm checkout',
    folder,
  );
  return folder;
}

/** Runs each of the demo's lines with the real curl. */
export async function expectWorkingDemo(demo) {
  await until(() => expect(demo.output).toMatch(/^# a WebSocket.*\ncurl .*\n/m));
  for (const [, scheme, line] of demo.output.matchAll(/^# (\S+)\n(curl .*)/gm)) {
    expect(await shell(line, ROOT, { no_proxy: '*' })).toMatch(new RegExp(`scheme(":"|>)${scheme}`));
  }
}
