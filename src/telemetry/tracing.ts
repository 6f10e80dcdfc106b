import { codeOf } from '../lib/errors.ts';
import type { Log } from '../lib/log.ts';
import { type Environment, variable } from '../lib/settings/environment.ts';
import type { Tracer } from './tracer.ts';

/** Loads OpenTelemetry only when the standard variables ask for traces. */
export async function openTracing(
  env: Environment,
  log: Log,
  onFailure: () => void,
): Promise<Tracer | undefined> {
  const exporter = variable(env, 'OTEL_TRACES_EXPORTER');
  const endpoint = variable(env, 'OTEL_EXPORTER_OTLP_TRACES_ENDPOINT', 'OTEL_EXPORTER_OTLP_ENDPOINT');
  const disabled = variable(env, 'OTEL_SDK_DISABLED')?.toLowerCase() === 'true' || exporter === 'none';
  if (disabled || (exporter ?? endpoint) === undefined) return undefined;

  const protocol =
    variable(env, 'OTEL_EXPORTER_OTLP_TRACES_PROTOCOL', 'OTEL_EXPORTER_OTLP_PROTOCOL') ?? 'http/protobuf';
  if (!(exporter ?? 'otlp').includes('otlp') || (protocol !== 'http/protobuf' && protocol !== 'http/json')) {
    log.warn(
      { exporter, protocol },
      'traces are off: set the exporter to otlp and the protocol to http/protobuf or http/json',
    );
    return undefined;
  }
  // The SDK reads its settings from the process, and some may have come from .env.
  for (const [name, value] of Object.entries(env)) if (name.startsWith('OTEL_')) process.env[name] = value;
  const { startOtlp } = await import('./otlp.ts');
  return startOtlp(protocol, log, onFailure).catch((error: unknown) => {
    onFailure();
    log.warn(
      { error: codeOf(error) },
      'traces are off: the exporter refused its settings. Check the OTEL_ variables',
    );
    return undefined;
  });
}
