import { fileURLToPath } from 'node:url';
import type { UpstreamConfig } from '../config/config.ts';
import { readEnvironment } from '../config/environment.ts';
import { shellCommand } from '../lib/text/shell.ts';
import { runService } from './serve.ts';
import { parseFlags } from './usage.ts';

const DEMO_CONFIG = fileURLToPath(new URL('../../config/demo.yaml', import.meta.url));

function curlLine(base: string, { name, scheme }: UpstreamConfig): string {
  const { method, target, headers = {}, body } = scheme.example;
  return shellCommand([
    'curl',
    ...(method === undefined ? [] : ['-X', method]),
    `${base}/${name}${target}`,
    ...Object.entries(headers).flatMap(([header, value]) => ['-H', `${header}: ${value}`]),
    ...(body === undefined ? [] : ['-d', body]),
  ]);
}

export async function demo(args: string[]): Promise<void> {
  parseFlags({ args, options: {} });
  const env = readEnvironment('.', process.env);
  const { config, urls } = await runService({ file: DEMO_CONFIG, env, sandbox: true, allowAnonymous: true });
  const base = urls.main.replace(/\/\/(0\.0\.0\.0|\[::\]):/, '//127.0.0.1:');
  const examples = [...config.upstreams.values()].map(
    (upstream) => `# ${upstream.scheme.name}\n${curlLine(base, upstream)}`,
  );
  const handshake = [
    'Connection: Upgrade',
    'Upgrade: websocket',
    'Sec-WebSocket-Version: 13',
    'Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==',
  ];
  const others = {
    'a presigned link, which the sandbox serves': [
      `${base}/-/presign`,
      '-d',
      '{"target":"/cos/notes/hello.txt","expires":"10m"}',
    ],
    'a UserSig': [`${base}/-/usersig`, '-d', '{"upstream":"im","userId":"alice"}'],
    'a WebSocket, for its first second': [
      '-siN',
      '-m',
      '1',
      '-o',
      '-',
      `${base}/asr/asr/v2/1250000000?engine_model_type=16k_zh&voice_id=demo`,
      ...handshake.flatMap((line) => ['-H', line]),
    ],
  };
  examples.push(
    ...Object.entries(others).map(([what, words]) => `# ${what}\n${shellCommand(['curl', ...words])}`),
  );
  console.log(
    `\nCountersign is signing at ${base}. A sandbox checks each signature and answers; no vendor is contacted.\n` +
      `Paste any of these into another terminal. Ctrl-C stops the demo.\n\n${examples.join('\n')}\n`,
  );
}
