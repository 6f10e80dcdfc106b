import { readFileSync } from 'node:fs';
import { request as httpRequest } from 'node:http';
import { onTestFinished } from 'vitest';
import { startSandbox } from '../../src/sandbox/server.ts';

export const vectors = JSON.parse(readFileSync(new URL('../vectors.json', import.meta.url), 'utf8'));
export const DUMMY = { id: 'AKIDEXAMPLE', secret: 'example-secret-key' };

export const vectorFor = (scheme, name) =>
  vectors.find((vector) => vector.scheme === scheme && (!name || vector.name === name));

/** A sandbox that closes when the test ends. */
export async function open(options) {
  const sandbox = await startSandbox({ keys: () => [DUMMY], ...options });
  onTestFinished(() => sandbox.close());
  return sandbox;
}

export function send(port, { method = 'GET', host = 'sandbox.test', path = '/', query, headers, body }) {
  const target = query ? `${path}?${query}` : path;
  const length = body?.length ? { 'content-length': Buffer.byteLength(body) } : {};
  const options = { host: '127.0.0.1', port, method, path: target, headers: { host, ...length, ...headers } };
  return new Promise((resolve, reject) => {
    const onReply = async (reply) => {
      const bytes = Buffer.concat(await reply.toArray());
      const text = bytes.toString();
      const json =
        text && reply.headers['content-type'] === 'application/json' ? JSON.parse(text) : undefined;
      resolve({ status: reply.statusCode, headers: reply.headers, bytes, text, json });
    };
    httpRequest(options, onReply).on('error', reject).end(body);
  });
}

/** The vector's request with what it expects signing to add. No signer is involved. */
export function signedRequest({ scheme, request, expect }) {
  const given = Object.entries({ ...request.headers, ...expect.headers });
  const headers = Object.fromEntries(given.map(([name, value]) => [name.toLowerCase(), value]));
  let { query, body = Buffer.from(request.bodyBase64, 'base64') } = request;
  if (expect.bodyFields) body = JSON.stringify({ ...JSON.parse(body), ...expect.bodyFields });
  if (expect.params) {
    const add = (wire) => [wire, String(new URLSearchParams(expect.params))].filter(Boolean).join('&');
    if (request.method === 'POST' && scheme !== 'volcengine') body = add(body);
    else query = add(query);
  }
  return { ...request, headers, query, body };
}

/** A sandbox that knows the vector's key and stands at its time. Change `state` to change either. */
export async function stage(vector) {
  const request = signedRequest(vector);
  const key = { id: '', token: request.headers['x-cos-security-token'], ...vector.credentials };
  const state = { keys: [key], now: Date.parse(vector.time) };
  const sandbox = await open({
    keys: (scheme) => (scheme === vector.scheme ? state.keys : []),
    now: () => state.now,
  });
  const call = (changes = {}) => {
    const headers = Object.entries({ ...request.headers, ...changes.headers }).filter(
      ([, value]) => value !== null,
    );
    return send(sandbox.port(vector.scheme), {
      ...request,
      ...changes,
      headers: Object.fromEntries(headers),
    });
  };
  return { sandbox, request, key, state, call };
}

/** The vendor's error code in any of the envelopes, or 'ok'. */
export function codeOf({ json, text }) {
  if (!json) return /<Code>(.*?)</.exec(text)?.[1] ?? 'ok';
  const error = json.Response?.Error ?? json.ResponseMetadata?.Error;
  return (error?.Code ?? json.ret_code ?? json.code ?? json.Code ?? json.error?.code) || 'ok';
}

export const echoOf = ({ json }) => (json.Response ?? json.Result ?? json).Sandbox;
