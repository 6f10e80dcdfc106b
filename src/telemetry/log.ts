import { type DestinationStream, type Logger, pino } from 'pino';
import type { RequestRecord } from './record.ts';
import { requestLine } from './request-line.ts';

export async function prettyStream(output: DestinationStream): Promise<DestinationStream> {
  const { prettyFactory } = await import('pino-pretty');
  const format = prettyFactory({ translateTime: 'SYS:HH:MM:ss', singleLine: true });
  return {
    write(text) {
      const line = JSON.parse(text) as Partial<RequestRecord> & { time: number };
      output.write(line.outcome === undefined ? format(line) : requestLine(line as RequestRecord, line.time));
    },
  };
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
