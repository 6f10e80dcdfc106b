import type Plot from 'uplot';
import { toneOf } from './calls.ts';
import { byId, clockTime } from './elements.ts';
import type { Point } from './status.d.ts';

declare const uPlot: typeof Plot;

const HEIGHT = 150;
const colour = (name: string) => (): string =>
  getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

function plotIn(id: string, series: Plot.Series[]): Plot {
  const holder = byId(id);
  const axis = { stroke: colour('quiet'), ticks: { show: false }, font: '11px system-ui' };
  const options: Plot.Options = {
    width: holder.clientWidth,
    height: HEIGHT,
    series: [{}, ...series],
    legend: { live: false },
    cursor: { show: false },
    scales: { y: { range: (_plot, _min, max) => [0, Math.max(4, Math.ceil((max || 0) * 1.1))] } },
    axes: [
      {
        ...axis,
        size: 26,
        space: 70,
        grid: { show: false },
        values: (_plot, times) => times.map((time) => clockTime(time * 1000).slice(0, 5)),
      },
      { ...axis, size: 44, grid: { stroke: colour('line'), width: 1 } },
    ],
  };
  const plot = new uPlot(options, [[], ...series.map(() => [])], holder);
  new ResizeObserver(() => plot.setSize({ width: holder.clientWidth, height: HEIGHT })).observe(holder);
  return plot;
}

const bars = (label: string, tone: string): Plot.Series => ({
  label,
  fill: colour(tone),
  stroke: colour(tone),
  width: 0,
  paths: uPlot.paths.bars?.({ size: [0.8] }),
  points: { show: false },
});
const line = (label: string, tone: string): Plot.Series => ({
  label,
  stroke: colour(tone),
  width: 1.5,
  points: { show: true, size: 4, fill: colour(tone) },
});

// Stacked: each bar is drawn over the taller ones before it.
const rate = plotIn('rate', [
  bars('failed or not authorized', 'bad'),
  bars('refused or vendor error', 'warn'),
  bars('ok', 'ok'),
]);
const latency = plotIn('latency', [line('95th percentile', 'quiet'), line('median', 'accent')]);

export function showSeries(points: readonly Point[]): void {
  const times = points.map(({ time }) => time / 1000);
  const counts = (...tones: string[]): number[] =>
    points.map(({ outcomes }) =>
      Object.entries(outcomes).reduce(
        (sum, [outcome, count]) => sum + (tones.includes(toneOf(outcome)) ? count : 0),
        0,
      ),
    );
  const total = (values: number[]): number => values.reduce((sum, value) => sum + value, 0);
  rate.setData([times, counts('ok', 'warn', 'bad'), counts('ok', 'warn'), counts('ok')]);
  latency.setData([times, points.map(({ p95 }) => p95), points.map(({ p50 }) => p50)]);
  byId('rate').ariaLabel =
    `In ten minutes, ${total(counts('ok'))} calls went well and ${total(counts('warn', 'bad'))} did not`;
}
