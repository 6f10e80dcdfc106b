import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { connect } from 'node:net';
import { onTestFinished } from 'vitest';

export const JSON_TYPE = { 'content-type': 'application/json' };
export const FORM_TYPE = { 'content-type': 'application/x-www-form-urlencoded' };

/** Starts a request whose target goes on the wire exactly as given. */
export function open(base, target, { body, method = body === undefined ? 'GET' : 'POST', ...options } = {}) {
  const { hostname, port, protocol } = new URL(base);
  return (protocol === 'https:' ? https : http).request({
    hostname,
    port,
    method,
    path: target,
    agent: false,
    ...options,
  });
}

export async function readReply(reply) {
  const bytes = Buffer.concat(await reply.toArray());
  const text = bytes.toString();
  const isJson =
    /json/.test(reply.headers['content-type']) && !reply.headers['content-encoding'] && text !== '';
  const json = isJson ? JSON.parse(text) : undefined;
  const inner = json?.Response ?? json?.Result ?? json;
  return {
    status: reply.statusCode,
    headers: reply.headers,
    bytes,
    text,
    json,
    /** Countersign's own error code. */
    error: reply.headers['x-countersign-error'],
    /** What the sandbox saw, when it accepted the signature. */
    echo: inner?.Sandbox?.scheme ? inner.Sandbox : undefined,
  };
}

export async function send(base, target, options = {}) {
  const length =
    options.body?.length && !options.headers?.['transfer-encoding']
      ? { 'content-length': Buffer.byteLength(options.body) }
      : {};
  const request = open(base, target, { ...options, headers: { ...length, ...options.headers } });
  const [reply] = await once(request.end(options.body), 'response');
  request.on('error', () => {});
  return readReply(reply);
}

/** A bare connection, for what no HTTP client would send. */
export async function dial(base) {
  const socket = connect(new URL(base).port, '127.0.0.1');
  onTestFinished(() => void socket.destroy());
  await once(socket, 'connect');
  const wire = { socket, text: '', closed: new Promise((resolve) => socket.on('close', resolve)) };
  socket.on('data', (chunk) => (wire.text += chunk)).on('error', (error) => (wire.error = error));
  return wire;
}

/** Sends these lines with `Connection: close`, and gives all that comes back. */
export async function raw(base, lines, body = '') {
  const wire = await dial(base);
  wire.socket.write(`${[...lines, 'Connection: close'].join('\r\n')}\r\n\r\n${body}`);
  await wire.closed;
  return wire.text;
}

export function keepAliveAgent(options) {
  const agent = new http.Agent({ keepAlive: true, ...options });
  onTestFinished(() => agent.destroy());
  return agent;
}

/** The head of a request, for a bare connection. */
export const headOf = (line, headers = {}) =>
  `${line} HTTP/1.1\r\n${Object.entries({ host: 'localhost', ...headers })
    .map((header) => `${header.join(': ')}\r\n`)
    .join('')}\r\n`;

/** Opens `count` bare connections in turn, and writes these pieces to each. */
export async function dialMany(base, count, ...pieces) {
  const wires = [];
  for (let n = 0; n < count; n++) {
    wires.push(await dial(base));
    for (const piece of pieces) wires[n].socket.write(piece);
  }
  return wires;
}
