// A contender: the least that node:http and undici can do to relay a request. It is the runtime's limit.
import { createServer } from 'node:http';
import { Pool } from 'undici';

const [port, upstream] = process.argv.slice(2);
const pool = new Pool(upstream);

function relay({ method, url: path, headers }, body, response) {
  const chunks = [];
  pool.dispatch(
    { method, path, headers: { 'content-type': headers['content-type'] }, body },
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
