import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { keepAliveAgent } from '../support/client.js';
import { folderWith } from '../support/files.js';
import { startBoth, startProxy, until } from '../support/proxy.js';
import { CALLS, KEY, startVendor, upstreamAt } from '../support/vendor.js';
import { mountSecret, write } from '../support/write.js';

const FROM_FILES = { id: { file: 'id' }, secret: { file: 'secret' }, token: { file: 'token' } };
const generation = (n) => ({ id: `id-${n}`, secret: `secret-${n}`, token: `token-${n}` });

test('a secret file that becomes empty or goes away leaves the last good key, even through a reload', async () => {
  const { proxy, config, vendor } = await startBoth({
    changes: { tc3: { credentials: { id: KEY.id, secret: { file: 'secret' } } } },
    options: { files: { secret: KEY.secret } },
  });
  write(proxy.folder, { secret: '' });
  await proxy.logged({
    level: 'warn',
    setting: 'upstreams.tc3.credentials',
    error: expect.stringContaining('is empty'),
  });
  rmSync(join(proxy.folder, 'secret'));
  await proxy.logged({ level: 'warn', error: expect.stringContaining('does not exist') });
  proxy.reloadWith(config);
  expect((await proxy.send(...CALLS.tc3)).echo).toBeDefined();

  proxy.reloadWith('broken: [');
  vendor.keys = [{ ...KEY, secret: 'rotated' }];
  write(proxy.folder, { secret: 'rotated' });
  await until(async () => expect((await proxy.send(...CALLS.tc3)).echo).toBeDefined());
});

test("a caller's token and a fixed header follow their files", async () => {
  const { proxy, vendor } = await startBoth({
    callers: { app: { token: { file: 'token' }, allow: { v1: '*' } } },
    changes: { v1: { headers: { 'x-key': { file: 'token' } } } },
    options: { files: { token: 'old' } },
  });
  const statusWith = async (token) =>
    (await proxy.send('/v1/?Action=A', { headers: { 'x-countersign-token': token } })).status;
  expect(await statusWith('old')).toBe(200);
  write(proxy.folder, { token: 'newer' });
  await until(async () => expect([await statusWith('old'), await statusWith('newer')]).toEqual([401, 200]));
  await until(async () =>
    expect([await statusWith('newer'), vendor.received.at(-1).headers['x-key']]).toEqual([200, 'newer']),
  );
});

test('a changed file is loaded by itself, and a bad one leaves the old running and says why', async () => {
  const { proxy, config } = await startBoth();
  proxy.writeConfig({ ...config, timeuot: 1 });
  await proxy.logged({
    level: 'error',
    problems: [expect.stringMatching(/countersign.yaml:\d+: unknown key/)],
  });
  expect(await proxy.metric('config_last_reload_successful')).toBe(0);
  expect((await proxy.send(...CALLS.tc3)).echo).toBeDefined();

  proxy.writeConfig({ upstreams: { added: config.upstreams.v1 } });
  await until(async () => expect((await proxy.send('/added/?Action=A')).echo).toBeDefined());
  expect([
    (await proxy.send(...CALLS.tc3)).status,
    await proxy.metric('config_last_reload_successful'),
  ]).toEqual([404, 1]);
});

test('a reload that lacked a secret file goes through once the file is there', async () => {
  const { proxy, vendor } = await startBoth();
  proxy.reloadWith({
    upstreams: {
      added: upstreamAt(vendor.port, 'v1', { credentials: { id: KEY.id, secret: { file: 'late' } } }),
    },
  });
  await proxy.logged({ level: 'error' });
  write(proxy.folder, { late: KEY.secret });
  await until(async () => expect((await proxy.send('/added/?Action=A')).echo).toBeDefined());
});

test('a change of address needs a restart, and nothing that came with it is applied', async () => {
  const { proxy, config } = await startBoth({ callers: { app: { token: 't' } } });
  proxy.reloadWith({ upstreams: config.upstreams, listen: '127.0.0.1:1' });
  await proxy.logged({ problems: [expect.stringContaining('listen: this change needs a restart')] });
  expect((await proxy.send(...CALLS.tc3)).status).toBe(401);
});

test('a request finishes on the config that it began with', async () => {
  const { proxy, config, vendor } = await startBoth({
    changes: { tc3: { rateLimit: { perSecond: 1, maxWait: '5s' } } },
  });
  await proxy.send(...CALLS.tc3);
  const waiting = proxy.send(...CALLS.tc3);
  await until(async () =>
    expect(vendor.received.length + (await proxy.metric('requests_in_flight'))).toBe(2),
  );
  proxy.reloadWith({ upstreams: { v1: config.upstreams.v1 } });
  expect((await waiting).echo).toBeDefined();
});

test('an unchanged upstream keeps its connection and its used allowance', async () => {
  const { proxy, config, vendor } = await startBoth({
    changes: { tc3: { rateLimit: { perSecond: 0.001, burst: 2 } } },
  });
  await proxy.send(...CALLS.tc3);
  proxy.reloadWith({ upstreams: { tc3: config.upstreams.tc3 } });
  expect([(await proxy.send(...CALLS.tc3)).status, (await proxy.send(...CALLS.tc3)).status]).toEqual([
    200, 429,
  ]);
  expect(vendor.connections).toBe(1);
});

test('50 key rotations and reloads under continuous traffic fail no request and no signature', async () => {
  const vendor = await startVendor({ keys: [generation(0)] });
  const folder = folderWith();
  mountSecret(folder, 0, generation(0));
  const configAt = (n) => ({
    credentials: { mounted: FROM_FILES },
    upstreams: Object.fromEntries(
      ['tc3', 'volc'].map((name) => [
        name,
        upstreamAt(vendor.port, name, { credentials: 'mounted', headers: { 'x-config': `c${n}` } }),
      ]),
    ),
  });
  const proxy = await startProxy(configAt(0), { folder });

  const agent = keepAliveAgent();
  const failures = [];
  let running = true;
  async function traffic([target, options]) {
    while (running) {
      const reply = await proxy.send(target, { ...options, agent });
      if (!reply.echo) failures.push(reply.text);
    }
  }
  const workers = [CALLS.tc3, CALLS.tc3, CALLS.volc, CALLS.volc].map(traffic);
  for (let n = 1; n <= 50; n++) {
    vendor.keys.push(generation(n));
    mountSecret(folder, n, generation(n));
    proxy.writeConfig(configAt(n));
    if (n % 2 === 0) proxy.service.reload();
    await until(() =>
      expect(vendor.received.at(-1).headers).toMatchObject({
        'x-config': `c${n}`,
        authorization: expect.stringContaining(`id-${n}/`),
      }),
    );
  }
  running = false;
  await Promise.all(workers);
  expect(failures).toEqual([]);
  expect(proxy.logs.filter(({ level, attempts }) => level !== 'info' || attempts > 1)).toEqual([]);
  expect(await proxy.metric('config_reloads_total', { result: 'success' })).toBeGreaterThanOrEqual(50);
});
