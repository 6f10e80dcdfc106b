// There may be no Docker engine, so the Dockerfile's own lines are carried out in folders.
import { chmodSync, cpSync, existsSync, mkdirSync, statSync } from 'node:fs';
import { basename, dirname, join, posix } from 'node:path';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { run, startCli } from '../support/cli.js';
import { send } from '../support/client.js';
import { ROOT, folderWith } from '../support/files.js';
import { read } from '../support/manual.js';
import { unusedPort } from '../support/vendor.js';
import { write } from '../support/write.js';
import { SLOW, expectWorkingDemo, shell } from './support.js';

const sentToTheEngine = read('.dockerignore').match(/(?<=^!).*/gm);

function copy(stage, stages, words) {
  const from = words[0].startsWith('--from=') ? stages[words.shift().slice('--from='.length)].root : ROOT;
  const target = words.pop();
  for (const source of words) {
    if (from === ROOT) expect(sentToTheEngine).toContain(source);
    const intoFolder = target.endsWith('/') && statSync(join(from, source)).isFile();
    cpSync(join(from, source), join(stage.root, stage.WORKDIR, target, intoFolder ? basename(source) : ''), {
      recursive: true,
      verbatimSymlinks: true,
    });
  }
}

/** Gives the last stage: its folder, and the argument of each instruction that only declares something. */
async function replay(dockerfile) {
  const stages = {};
  let stage = {};
  for (const [, instruction, argument] of dockerfile.matchAll(/^([A-Z]+) (.*)/gm)) {
    const words = argument.split(' ');
    if (instruction === 'FROM') stage = stages[words[2]] = { root: folderWith(), WORKDIR: '/' };
    else if (instruction === 'COPY') copy(stage, stages, words);
    else if (instruction === 'RUN') await shell(argument, join(stage.root, stage.WORKDIR));
    else stage[instruction] = instruction === 'WORKDIR' ? posix.resolve(stage.WORKDIR, argument) : argument;
    if (instruction === 'WORKDIR') mkdirSync(join(stage.root, stage.WORKDIR), { recursive: true });
  }
  chmodSync(stage.root, 0o755);
  return stage;
}

test(
  "the Dockerfile's steps give a program that runs on Node 24, as a user who can write nothing",
  { timeout: SLOW },
  async () => {
    expect(
      [process.versions.node.split('.')[0], process.getuid()],
      'run it as .ci/run does: on Node 24, as root',
    ).toEqual(['24', 0]);
    const image = await replay(read('Dockerfile'));
    const inImage = (json) =>
      JSON.parse(json).map((word) => (word.startsWith('/') ? join(image.root, word) : word));
    const [uid, cwd] = [parseInt(image.USER), join(image.root, image.WORKDIR)];
    const env = { PATH: `${join(image.root, 'app/bin')}:${dirname(process.execPath)}:/usr/bin:/bin` };
    const options = { command: inImage(image.ENTRYPOINT), uid, cwd, env };
    expect(uid).toBeGreaterThan(0);
    expect(
      ['typescript', 'vitest', 'fastify'].map((name) =>
        existsSync(join(image.root, 'app/node_modules', name)),
      ),
    ).toEqual([false, false, true]);
    expect((await run('countersign', ['--version'], { cwd, env })).code).toBe(0);
    await expectWorkingDemo(await startCli(['demo'], options));

    const { command } = parse(read('docker-compose.yml'), { merge: true }).services.countersign;
    write(cwd, {
      'countersign.yaml': read('config/compose.yaml').replace(
        'redis:6379',
        `127.0.0.1:${await unusedPort()}`,
      ),
    });
    env.COUNTERSIGN_ADMIN = `127.0.0.1:${await unusedPort()}`;
    const [node, ...check] = inImage(image.HEALTHCHECK.split(' CMD ')[1]);
    const server = await startCli(command, options);
    expect((await send(server.url, '/iot/?Action=DescribeProducts')).echo).toBeDefined();
    expect((await run(node, check, { env })).code).toBe(0);
    server.child.kill('SIGTERM');
    expect(await server.exit).toBe(0);
    expect((await run(node, check, { env })).code).toBe(1);
  },
);

test('the Compose file is valid, publishes on loopback only, and keeps the replica in its profile', async () => {
  const { services } = parse(await shell('docker-compose --profile replicas config', ROOT));
  const ports = Object.values(services).flatMap((service) => service.ports ?? []);
  expect(ports.map((port) => port.host_ip ?? port.split(':')[0])).toEqual(Array(4).fill('127.0.0.1'));
  expect(Object.keys(services).filter((name) => !services[name].profiles)).toEqual(['countersign']);
});
