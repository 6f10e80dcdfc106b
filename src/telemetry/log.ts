import { type DestinationStream, type Logger, destination, pino } from 'pino';
import type { RequestRecord } from './record.ts';

const FLUSH_MS = 20;
const FLUSH_LENGTH = 32_768;

/** Standard output, in batches: a system call for each line would cost about as much as signing. */
function standardOutput(): DestinationStream {
  const output = destination({ dest: 1, sync: true });
  let pending = '';
  const flush = (): void => {
    if (pending !== '') output.write(pending);
    pending = '';
  };
  const timer = setTimeout(flush, FLUSH_MS).unref();
  process.on('exit', flush);
  return {
    write(line) {
      if (pending === '') timer.refresh();
      pending += line;
      if (pending.length >= FLUSH_LENGTH) flush();
    },
  };
}

/** A request becomes one sentence, and only the fields that the sentence lacks follow it. */
function summarised(line: Partial<RequestRecord>): object {
  if (line.outcome === undefined) return line;
  const {
    requestId = '',
    caller,
    upstream,
    operation,
    method,
    status,
    outcome,
    error,
    vendorCode,
    attempts = 0,
    durationMs = 0,
    ...rest
  } = line;
  const words = [
    caller && `${caller} →`,
    upstream,
    operation ?? method,
    status,
    outcome,
    error ?? vendorCode,
  ];
  const timing = `${durationMs}ms${attempts > 1 ? ` in ${attempts} attempts` : ''}`;
  return { ...rest, msg: `${words.filter(Boolean).join(' ')} ${timing} [${requestId}]` };
}

export async function readable(output: DestinationStream): Promise<DestinationStream> {
  const { prettyFactory } = await import('pino-pretty');
  const format = prettyFactory({ translateTime: 'SYS:HH:MM:ss', singleLine: true });
  return { write: (line) => output.write(format(summarised(JSON.parse(line) as Partial<RequestRecord>))) };
}

/** JSON lines, or readable ones on a terminal. */
export async function openLog(level: string, stream?: DestinationStream): Promise<Logger> {
  const options = { level, base: undefined, formatters: { level: (label: string) => ({ level: label }) } };
  return pino(options, stream ?? (process.stdout.isTTY ? await readable(process.stdout) : standardOutput()));
}

export function logRequest(log: Logger, record: RequestRecord): void {
  const { outcome } = record;
  const quiet = (outcome === 'ok' || outcome === 'cancelled') && record.wouldDeny === undefined;
  if (quiet) log.info(record, 'request');
  else if (outcome === 'failed' || outcome === 'auth_error') log.error(record, 'request');
  else log.warn(record, 'request');
}
