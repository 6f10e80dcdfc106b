import type { IncomingHttpHeaders } from 'node:http';
import type { RequestRecord } from './record.ts';

export interface RequestSpan {
  readonly traceId: string;
  /** `label` is the operation without an object's key. */
  end(record: RequestRecord, label: string | undefined): void;
}

export interface Tracer {
  start(headers: IncomingHttpHeaders): RequestSpan;
  /** Exports what is left. */
  stop(): Promise<void>;
}
