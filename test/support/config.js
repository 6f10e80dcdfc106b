import { join } from 'node:path';
import { stringify } from 'yaml';
import { loadConfig } from '../../src/config/load.ts';
import { folderWith } from './files.js';

export const UPSTREAM = {
  scheme: 'tencent-tc3',
  url: 'https://cvm.example.test',
  credentials: { id: 'id', secret: 'secret' },
};

/** Loads a config, given as an object or as a file's content. HOME is the config's folder. */
export function load(config, { files, env } = {}) {
  const content = typeof config === 'string' || Buffer.isBuffer(config) ? config : stringify(config);
  const folder = folderWith({ ...files, 'c.yaml': content });
  return loadConfig({ file: join(folder, 'c.yaml'), env: { HOME: folder, ...env } });
}

/** The problems of a config, without their folder. */
export function problemsOf(...args) {
  try {
    load(...args);
    return [];
  } catch (error) {
    if (!error.problems) throw error;
    return error.problems.map((problem) => problem.replace(/\S*countersign-\w+\//g, ''));
  }
}

export const withUpstream = (changes, rest) => ({ upstreams: { a: { ...UPSTREAM, ...changes } }, ...rest });

export function keyIn(config, name = 'a') {
  const { id, secret, token } = config.upstreams.get(name).key.local.value;
  return [id, secret.reveal(), token?.reveal()].filter((part) => part !== undefined).join(' ');
}
