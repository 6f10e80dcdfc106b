import { Counter, type Registry } from 'prom-client';
import type { Outcome } from './record.ts';

/** Operations that get a label of their own on one upstream; past the first number, only by succeeding. */
const ANY_OPERATIONS = 100;
const ALL_OPERATIONS = 300;
const MAX_LABEL_LENGTH = 128;

/** By operation, and then by outcome. */
type Counts = Map<string, Map<Outcome, number>>;

/** A flood of made-up actions can neither grow the series nor crowd out the ones in real use. */
function labelIn(known: Counts, operation: string, succeeded: boolean): string {
  if (known.has(operation)) return operation;
  const isFull = known.size > (succeeded ? ALL_OPERATIONS : ANY_OPERATIONS);
  return isFull || operation.length > MAX_LABEL_LENGTH ? 'other' : operation;
}

/** `countersign_requests_total`. prom-client checks and joins the labels on every `inc`, so it is told only at a scrape. */
export class RequestCounter {
  readonly #byUpstream = new Map<string, Counts>();

  constructor(registry: Registry) {
    const counter: Counter = new Counter({
      name: 'countersign_requests_total',
      help: 'Requests, by how they ended.',
      labelNames: ['upstream', 'operation', 'outcome'],
      registers: [registry],
      collect: () => {
        counter.reset();
        for (const [upstream, operations] of this.#byUpstream) {
          for (const [operation, outcomes] of operations) {
            for (const [outcome, count] of outcomes) counter.inc({ upstream, operation, outcome }, count);
          }
        }
      },
    });
  }

  count(upstream: string, operation: string, outcome: Outcome): void {
    let operations = this.#byUpstream.get(upstream);
    if (!operations) this.#byUpstream.set(upstream, (operations = new Map([['', new Map()]]) as Counts));
    const label = labelIn(operations, operation, outcome === 'ok');
    let outcomes = operations.get(label);
    if (!outcomes) operations.set(label, (outcomes = new Map<Outcome, number>()));
    outcomes.set(outcome, (outcomes.get(outcome) ?? 0) + 1);
  }
}
