import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { startCli } from '../support/cli.js';
import { send } from '../support/client.js';
import { startBoth, until } from '../support/proxy.js';

test('/healthz and /readyz call no vendor', async () => {
  const { proxy, vendor } = await startBoth();
  expect([(await proxy.admin('/healthz')).status, (await proxy.admin('/readyz')).status]).toEqual([200, 200]);
  expect((await proxy.admin('/tc3/?Action=A')).status).toBe(404);
  expect(vendor.connections).toBe(0);
});

test.each([
  ['HEAD', {}],
  ['OPTIONS', {}],
  ['POST', { headers: { 'content-type': 'application/json' }, body: '{' }],
])("a load balancer's probe by %s is answered", async (method, options) => {
  const { proxy } = await startBoth();
  expect((await send(proxy.service.adminUrl, '/healthz?from=lb', { method, ...options })).status).toBe(200);
});

test("the process's own metrics keep their names", async () => {
  const { proxy } = await startBoth();
  const names = (await proxy.metrics()).match(/(?<=^# TYPE )\S+/gm);
  const lag = ['min', 'max', 'mean', 'stddev', 'p50', 'p90', 'p99'].map(
    (name) => `nodejs_eventloop_lag_${name}_seconds`,
  );
  const linux = ['process_virtual_memory_bytes', 'process_heap_bytes', 'process_open_fds'];
  expect(names).toEqual(
    expect.arrayContaining([
      ...['process_cpu_seconds_total', 'process_start_time_seconds', 'process_resident_memory_bytes'],
      ...['nodejs_heap_size_total_bytes', 'nodejs_heap_size_used_bytes', 'nodejs_external_memory_bytes'],
      ...['nodejs_active_resources', 'nodejs_eventloop_lag_seconds', ...lag],
      ...(process.platform === 'linux' ? linux : []),
    ]),
  );
});

test('an idle process shows no event loop lag', async () => {
  const server = await startCli(['demo']);
  // The time between two samples is 20ms.
  await until(async () => {
    await sleep(100);
    expect(await server.metric('nodejs_eventloop_lag_p50_seconds')).toSatisfy((lag) => lag > 0 && lag < 0.01);
  });
});
