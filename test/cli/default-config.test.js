import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { cli } from '../support/cli.js';
import { withUpstream } from '../support/config.js';
import { folderWith } from '../support/files.js';
import { startProxy } from '../support/proxy.js';

const env = { TENCENTCLOUD_SECRET_ID: 'AKIDtest', TENCENTCLOUD_SECRET_KEY: 'the-secret-key' };
const CONFIG = JSON.stringify(withUpstream({}, { callers: { app: { token: '9f2c4e6a8b0d1f3e5a7c9b1d' } } }));
const check = (names, ...flags) =>
  cli(['check', ...flags], { env, files: Object.fromEntries(names.map((name) => [name, CONFIG])) });

test.each(['countersign.yml', 'countersign.json'])('%s is loaded', async (name) => {
  expect(await check([name], '--strict')).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(`^${name} is valid[^]*Callers +app`),
  });
});

test('a second default file is a warning, which --strict makes fatal', async () => {
  const both = ['countersign.yaml', 'countersign.yml'];
  expect(await check(both)).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('countersign.yaml:1: countersign.yml is ignored'),
  });
  expect((await check(both, '--strict')).code).toBe(1);
});

test.each([
  'countersign.yaml.txt',
  'Countersign.YAML',
  'countersign (1).yaml',
  'countersing.yaml',
  'countersign.ymal',
  '.countersign.yaml',
  'countersign.config.json',
  'countersign.toml',
])('%s stops the start by name', async (name) => {
  const { stdout, stderr } = await check([name]);
  // Where the file system ignores letter case, it is simply found.
  expect(stdout + stderr).toMatch(
    name === 'Countersign.YAML' ? /looks like a config|Callers +app/ : `"${name}" looks like a config`,
  );
});

test('what is set aside on purpose does not', async () => {
  const names = [
    'countersign.schema.json',
    'countersign.yaml.example',
    'countersign.prod.yaml',
    'countersign.log',
    'countersign-0.1.0.tgz',
    'counters.json',
    'package.json',
  ];
  expect(await check(names)).toMatchObject({ code: 0, stdout: expect.stringContaining('no config file') });
});

test('a link that leads nowhere is not passed over', async () => {
  const cwd = folderWith();
  symlinkSync('gone', join(cwd, 'countersign.yaml'));
  expect(await cli(['check'], { cwd, env })).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('does not exist'),
  });
});

test('sign does not print a swapped key', async () => {
  const swapped = {
    TENCENTCLOUD_SECRET_ID: env.TENCENTCLOUD_SECRET_KEY,
    TENCENTCLOUD_SECRET_KEY: env.TENCENTCLOUD_SECRET_ID,
  };
  const { code, stdout, stderr } = await cli(['sign', '/tencent/cvm/?Action=A&Version=2017-03-12'], {
    env: swapped,
  });
  expect([code, stdout, stderr]).toEqual([1, '', expect.stringMatching(/credentials_unavailable.*swapped/)]);
  expect(stderr).not.toContain('the-secret-key');
});

test('serve says which config it loaded', async () => {
  const proxy = await startProxy(withUpstream());
  await proxy.logged({ msg: 'listening', config: join(proxy.folder, 'countersign.yaml') });
});
