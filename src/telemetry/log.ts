import { type DestinationStream, type Logger, pino } from 'pino';
import type { RequestRecord } from './record.ts';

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

export function openLog(level: string, stream: DestinationStream): Logger {
  const options = { level, base: undefined, formatters: { level: (label: string) => ({ level: label }) } };
  return pino(options, stream);
}

export function logRequest(log: Logger, record: RequestRecord): void {
  const { outcome } = record;
  const quiet =
    (outcome === 'ok' || outcome === 'cancelled') && (record.wouldDeny ?? record.warning) === undefined;
  if (quiet) log.info(record, 'request');
  else if (outcome === 'failed' || outcome === 'auth_error') log.error(record, 'request');
  else log.warn(record, 'request');
}
