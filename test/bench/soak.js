import { truncateSync } from 'node:fs';
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  MB,
  insist,
  listen,
  loadWith,
  median,
  memoryOf,
  openFilesOf,
  report,
  startCountersign,
  stopAll,
} from './rig.js';
import { SCHEMES, upstreamOf } from './work.js';

const MINUTES = 5;

const FAULTS = [
  (response) => response.socket.resetAndDestroy(),
  () => {},
  (response) => response.socket.end('HTTP/1.1 200 OK\r\nContent-Length: 99\r\n\r\n{'),
  (response) => response.writeHead(200, { 'content-type': 'text/event-stream' }).write('data: 1\n\n'),
  (response) => response.end('{"Response":{"Error":{"Code":"RequestLimitExceeded"}}}'),
  (response) => response.writeHead(200, { connection: 'close' }).end('{}'),
];

async function readings(proxy) {
  const metrics = await (await fetch(`${proxy.adminUrl}/metrics`)).text();
  const read = (series) =>
    Number(
      metrics
        .split('\n')
        .find((line) => line.startsWith(`${series} `))
        ?.split(' ')[1] ?? 0,
    );
  return {
    'memory MB': memoryOf(proxy).now,
    'heap MB': Math.round(read('nodejs_heap_size_used_bytes') / MB),
    'open files': openFilesOf(proxy),
    timers: read('nodejs_active_resources{type="Timeout"}'),
    'in flight': read('countersign_requests_in_flight'),
    reloads: read('countersign_config_reloads_total{result="success"}'),
  };
}

/** Three calls in a hundred meet a fault, callers hang up every 5 seconds, and each reload replaces the connections. */
export async function soak() {
  let count = 0;
  const answer = (response) => (FAULTS[count++ % 200] ?? (() => response.end(SCHEMES.tc3.reply)))(response);
  const vendor = createServer((request, response) => request.resume().on('end', () => answer(response)));
  const port = await listen(vendor);
  const configAt = (n) => {
    const rateLimit = { perSecond: 100_000 + n, per: 'action' };
    return {
      upstreams: {
        tc3: upstreamOf('tc3', port, {
          url: `http://tc3.r${n}.example.test`,
          timeout: '250ms',
          retry: { throttled: 1 },
          rateLimit,
        }),
      },
    };
  };
  const proxy = await startCountersign(configAt(0));
  const atRest = await readings(proxy);
  const load = loadWith(`${proxy.url}/tc3/`, SCHEMES.tc3.request);

  const minutes = [];
  let [requests, reloads] = [0, 0];
  for (let minute = 1; minute <= MINUTES; minute++) {
    const samples = [];
    for (let slice = 0; slice < 12; slice++) {
      truncateSync(proxy.logFile);
      const running = load(5);
      for (let step = 0; step < 2; step++) {
        proxy.rewrite(configAt(++reloads));
        await sleep(2000);
        samples.push(await readings(proxy));
      }
      requests += (await running).requests;
    }
    minutes.push(
      Object.fromEntries(
        Object.keys(atRest).map((name) => [name, median(samples.map((sample) => sample[name]))]),
      ),
    );
    report(`minute ${minute}, medians`, JSON.stringify(minutes.at(-1)));
  }
  await sleep(8000);
  const after = await readings(proxy);
  report(`at rest again, after ${requests} requests`, JSON.stringify(after));
  for (const name of ['memory MB', 'open files', 'timers']) {
    const [second, last] = [minutes[1][name], minutes.at(-1)[name]];
    report(`${name}, second minute to last`, `${second} to ${last}`, last <= second * 1.1 + 5);
  }
  insist(
    after['in flight'] === 0 && after.reloads === reloads,
    'every request ends, and every reload succeeds',
  );
  insist(
    after['open files'] <= atRest['open files'] + 2 && after.timers <= atRest.timers,
    'no socket or timer is left over',
  );
  await stopAll();
}
