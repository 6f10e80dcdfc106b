import { createRequire } from 'node:module';
import type * as prom from 'prom-client';

const require = createRequire(import.meta.url);

/** prom-client is taken in parts, because its index and its CPU metric load OpenTelemetry's API. */
const part = (name: string): unknown => require(`prom-client/lib/${name}.js`);

export const Counter = part('counter') as typeof prom.Counter;
export const Gauge = part('gauge') as typeof prom.Gauge;
export const Histogram = part('histogram') as typeof prom.Histogram;
export const Registry = part('registry') as typeof prom.Registry;

const PROCESS_METRICS = [
  'processStartTime',
  'osMemoryHeap',
  'processOpenFileDescriptors',
  'heapSizeAndUsed',
  'eventLoopLag',
  'processResources',
];

export function addProcessMetrics(registry: prom.Registry): void {
  for (const name of PROCESS_METRICS) {
    const add = part(`metrics/${name}`) as (registry: prom.Registry, options: object) => void;
    add(registry, { eventLoopMonitoringPrecision: 100 });
  }
  // A gauge that is named like a counter, which promtool rejects. Its labelled twin stays.
  registry.removeSingleMetric('nodejs_active_resources_total');
  const cpu: prom.Counter = new Counter({
    name: 'process_cpu_seconds_total',
    help: 'CPU time that the process has used.',
    registers: [registry],
    collect() {
      const { user, system } = process.cpuUsage();
      cpu.reset();
      cpu.inc((user + system) / 1e6);
    },
  });
}
