// The part of curl that Countersign's printed commands use, for loopback only. test/shipped uses the real one.
import { readFileSync } from 'node:fs';
import { request } from 'node:http';
import { parseArgs } from 'node:util';

const text = { type: 'string' };
const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    ...{
      request: { ...text, short: 'X' },
      header: { ...text, short: 'H', multiple: true },
      data: { ...text, short: 'd' },
    },
    ...{
      'data-raw': text,
      'data-binary': text,
      'connect-to': text,
      globoff: { type: 'boolean' },
      'path-as-is': { type: 'boolean' },
    },
  },
});
const [, host, path] = /^http:\/\/([^/]+)(.*)$/.exec(positionals[0]);
const body = values['data-binary'] === '@-' ? readFileSync(0) : (values.data ?? values['data-raw']);
const headers = body === undefined ? { host } : { host, 'content-type': 'application/x-www-form-urlencoded' };
for (const line of values.header ?? []) {
  headers[line.split(':')[0].toLowerCase()] = line.replace(/^[^:]+: /, '');
}
const method = values.request ?? (body === undefined ? 'GET' : 'POST');
const port = (values['connect-to'] ?? host).split(':').at(-1);
request({ host: '127.0.0.1', port, method, path, headers, agent: false }, (reply) =>
  reply.pipe(process.stdout),
).end(body);
