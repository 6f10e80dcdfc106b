// A contender: the least that node:http and undici can do to hash, sign and relay a TC3 request. It is the runtime's limit.
import { createHmac, createSecretKey, hash } from 'node:crypto';
import { createServer } from 'node:http';
import { Pool } from 'undici';
import { KEY } from './work.js';

const [port, upstream] = process.argv.slice(2);
const pool = new Pool(upstream);

const host = 'tc3.example.test';
const scope = `${new Date().toISOString().slice(0, 10)}/tc3/tc3_request`;
const key = createSecretKey(
  scope
    .split('/')
    .reduce((chained, part) => createHmac('sha256', chained).update(part).digest(), `TC3${KEY.secret}`),
);

function signed({ 'content-type': type, 'x-tc-action': action }, body) {
  const timestamp = String(Math.floor(Date.now() / 1000));
  const canonical = `POST\n/\n\ncontent-type:${type}\nhost:${host}\n\ncontent-type;host\n${hash('sha256', body)}`;
  const signature = createHmac('sha256', key)
    .update(`TC3-HMAC-SHA256\n${timestamp}\n${scope}\n${hash('sha256', canonical)}`)
    .digest('hex');
  return {
    host,
    'content-type': type,
    'x-tc-action': action,
    'x-tc-version': '2021-04-08',
    'x-tc-timestamp': timestamp,
    authorization: `TC3-HMAC-SHA256 Credential=${KEY.id}/${scope}, SignedHeaders=content-type;host, Signature=${signature}`,
  };
}

function relay({ method, url: path, headers }, body, response) {
  const chunks = [];
  pool.dispatch(
    { method, path, headers: signed(headers, body), body },
    {
      onRequestStart() {},
      onResponseStart(_, status, { 'content-type': type, 'content-length': length }) {
        response.writeHead(status, { 'content-type': type, 'content-length': length });
      },
      onResponseData: (_, chunk) => chunks.push(chunk),
      onResponseEnd: () => response.end(Buffer.concat(chunks)),
      onResponseError: () => response.destroy(),
    },
  );
}

createServer((request, response) => {
  const chunks = [];
  request
    .on('data', (chunk) => chunks.push(chunk))
    .on('end', () => relay(request, Buffer.concat(chunks), response));
}).listen(Number(port), '127.0.0.1');
