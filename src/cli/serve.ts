import { type Variables, readEnvironment } from '../config/environment.ts';
import { chooseFile } from '../config/load.ts';
import { openLog } from '../telemetry/log.ts';
import { type Service, type ServiceOptions, startService } from './service.ts';
import { CONFIG_FLAG, parseFlags } from './usage.ts';
import { applyV8Flags } from './v8-flags.ts';

/** A terminal and a wrapper such as npm each pass on the same Ctrl-C. */
const SAME_SIGNAL_MS = 500;

/** Starts the service, and gives it the process's signals. */
export async function runService(
  options: Omit<ServiceOptions, 'log'> & { env: Variables },
): Promise<Service> {
  const log = await openLog(options.env.COUNTERSIGN_LOG_LEVEL);
  const starting = startService({ ...options, log });
  // Listening from the outset, as a signal's default action would end the process without a drain.
  const whenStarted = (action: (service: Service) => unknown): void =>
    void starting.then(action, () => undefined);
  let stoppingSince: number | undefined;

  function stop(signal: NodeJS.Signals): void {
    if (stoppingSince !== undefined) {
      if (signal === 'SIGINT' && performance.now() - stoppingSince > SAME_SIGNAL_MS) process.exit(130);
      return;
    }
    stoppingSince = performance.now();
    log.info({ signal }, 'shutting down once the requests in flight have finished');
    whenStarted(async (service) => {
      await service.stop();
      process.exit(0);
    });
  }
  process.on('SIGTERM', stop).on('SIGINT', stop);
  process.on('SIGHUP', () => whenStarted((service) => service.reload()));
  // A closed terminal sends SIGHUP too, and must not leave an unseen process that holds keys.
  if (process.stdout.isTTY) {
    process.stdout.on('error', () => stop('SIGHUP'));
    process.on('SIGHUP', () => process.stdout.write('\n'));
  }
  whenStarted(applyV8Flags);
  return starting;
}

export async function serve(args: string[]): Promise<void> {
  const { values } = parseFlags({
    args,
    options: { ...CONFIG_FLAG, sandbox: { type: 'boolean', default: false } },
  });
  const env = readEnvironment('.', process.env);
  await runService({ file: chooseFile(values.config, env), env, sandbox: values.sandbox });
}
