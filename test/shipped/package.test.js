import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { startCli } from '../support/cli.js';
import { send } from '../support/client.js';
import { folderWith } from '../support/files.js';
import { read } from '../support/manual.js';
import { SLOW, expectWorkingDemo, freshCheckout, shell } from './support.js';

/** Every package that the program can load from its own folder, as `path@version`. */
function packagesIn(installed) {
  const manifests = readdirSync(join(installed, 'node_modules'), { recursive: true })
    .map((path) => `node_modules/${path}`)
    .filter((path) => /^(node_modules\/(@[^/]+\/)?[^/]+\/)+package\.json$/.test(path));
  return manifests
    .map((path) => `${dirname(path)}@${JSON.parse(readFileSync(join(installed, path))).version}`)
    .sort();
}

const TESTED = Object.entries(JSON.parse(read('package-lock.json')).packages)
  .filter(([path, { dev, devOptional }]) => path !== '' && !dev && !devOptional)
  .map(([path, { version }]) => `${path}@${version}`)
  .sort();

async function expectWorkingProgram(bin, installed) {
  expect(packagesIn(installed)).toEqual(TESTED);
  expect(
    readdirSync(installed)
      .filter((name) => name !== 'node_modules')
      .sort(),
  ).toEqual(['README.md', 'config', 'dist', 'package.json']);
  await expectWorkingDemo(await startCli(['demo'], { command: [bin] }));
  const server = await startCli(['serve', '--sandbox'], {
    command: [bin],
    env: { TENCENTCLOUD_SECRET_ID: 'a', TENCENTCLOUD_SECRET_KEY: 'b' },
  });
  expect((await send(server.url, '/tencent/cvm/?Action=A&Version=1')).echo).toBeDefined();
  server.child.kill();
  expect(await server.exit).toBe(0);
}

test(
  "a fresh clone runs the README's two commands, and its packed file installs elsewhere",
  { timeout: SLOW },
  async () => {
    const checkout = await freshCheckout();
    await shell('npm ci', checkout);
    const demo = await startCli(['run', 'demo'], { command: ['npm'], cwd: checkout, detached: true });
    onTestFinished(() => void process.kill(-demo.child.pid));
    await expectWorkingDemo(demo);

    const prefix = folderWith();
    await shell(`npm pack && npm install --global --prefix '${prefix}' ./countersign-*.tgz`, checkout);
    await expectWorkingProgram(join(prefix, 'bin/countersign'), join(prefix, 'lib/node_modules/countersign'));
  },
);

test('it installs from a git URL, without its development tools', { timeout: SLOW }, async () => {
  const project = folderWith({ 'package.json': '{}' });
  await shell(`npm install 'git+file://${await freshCheckout()}'`, project);
  expect(existsSync(join(project, 'node_modules/typescript'))).toBe(false);
  await expectWorkingProgram(
    join(project, 'node_modules/.bin/countersign'),
    join(project, 'node_modules/countersign'),
  );
});
