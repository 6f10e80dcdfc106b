import { type Server, createServer } from 'node:http';
import type { Registry } from 'prom-client';

export interface AdminOptions {
  readonly registry: Registry;
  /** Why traffic should not be sent here now, if there is a reason. */
  readonly notReady: () => string | undefined;
}

/** /healthz, /readyz and /metrics. None of them calls a vendor. */
export function adminServer({ registry, notReady }: AdminOptions): Server {
  return createServer((request, response) => {
    const answer = (status: number, body: string, type = 'text/plain; charset=utf-8'): void => {
      response.writeHead(status, { 'content-type': type }).end(body);
    };
    switch (request.url?.split('?', 1)[0]) {
      case '/healthz':
        return answer(200, 'ok\n');
      case '/readyz': {
        const reason = notReady();
        return answer(reason === undefined ? 200 : 503, `${reason ?? 'ready'}\n`);
      }
      case '/metrics':
        return void registry.metrics().then(
          (text) => answer(200, text, registry.contentType),
          () => answer(500, 'The metrics could not be collected. Scrape again.\n'),
        );
      default:
        return answer(
          404,
          'This is the admin port. It serves /healthz, /readyz and /metrics; send vendor calls to "listen".\n',
        );
    }
  });
}
