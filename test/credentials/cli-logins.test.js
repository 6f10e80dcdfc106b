import { hash } from 'node:crypto';
import { expect, test } from 'vitest';
import { folderWith } from '../support/files.js';
import { startProxy, until } from '../support/proxy.js';
import { CALLS, answerJson, startVendor, upstreamAt } from '../support/vendor.js';
import { write } from '../support/write.js';

const HOUR = 3_600_000;
const OLD_KEY = { 'access-key': 'another-account', 'secret-key': 'old' };
const profile = (fields) => JSON.stringify({ current: 'p', profiles: { p: fields } });
const LOGIN = profile({
  mode: 'console-login',
  'login-session': 'session',
  region: 'cn-shanghai',
  ...OLD_KEY,
});
const CACHED = `${hash('sha1', 'session')}.json`;
const TOKEN = { access_key_id: 'AKTPlogin', secret_access_key: 'secret', session_token: 'token' };
const cache = (token, age = 0) =>
  JSON.stringify({
    access_token: token,
    issued_at: new Date(Date.now() - age).toISOString(),
    expires_in: 900,
  });

async function start(files, env) {
  const vendor = await startVendor({ answer: (response) => answerJson(response, {}) });
  const credentials = { source: 'volcengine-profile', path: 'config.json' };
  const folder = folderWith(files);
  const proxy = await startProxy(
    { upstreams: { volc: upstreamAt(vendor.port, 'volc', { credentials }) } },
    { folder, env: env?.(folder) },
  );
  /** The key id and region that were signed with, or else the refusal. */
  async function signer() {
    const { error, text } = await proxy.send(...CALLS.volc);
    return error
      ? text
      : /Credential=(\w+)\/\d+\/([\w-]+)/
          .exec(vendor.received.at(-1).headers.authorization)
          .slice(1)
          .join(' ');
  }
  return { proxy, signer };
}

test.each([[TOKEN], [JSON.stringify(TOKEN)]])(
  'after "ve login", the cached key %j signs, for the region of the profile',
  async (token) => {
    const { signer } = await start({ 'config.json': LOGIN, [`login/cache/${CACHED}`]: cache(token) });
    expect(await signer()).toBe('AKTPlogin cn-shanghai');
  },
);

test('the login cache may be elsewhere', async () => {
  const { signer } = await start({ 'config.json': LOGIN, [`other/${CACHED}`]: cache(TOKEN) }, (folder) => ({
    VOLCENGINE_LOGIN_CACHE_DIRECTORY: `${folder}/other`,
  }));
  expect(await signer()).toBe('AKTPlogin cn-shanghai');
});

test('an expired login is refused until the CLI renews it', async () => {
  const { proxy, signer } = await start({
    'config.json': LOGIN,
    [`login/cache/${CACHED}`]: cache(TOKEN, HOUR),
  });
  expect(await signer()).toMatch(/credentials_unavailable.*has expired/);
  write(proxy.folder, { [`login/cache/${CACHED}`]: cache(TOKEN) });
  await until(async () => expect(await signer()).toBe('AKTPlogin cn-shanghai'));
});

test.each([
  [LOGIN, /login cache.*ve login/],
  [profile({ mode: 'tomorrow', ...OLD_KEY }), /unknown mode/],
])('the old key in %s is never used', async (config, cause) => {
  const { signer } = await start({ 'config.json': config });
  expect(await signer()).toMatch(cause);
});

test.each([1e-3, 1, 1e3, 1e6])("an SSO key's expiry is read in units of %d per millisecond", async (unit) => {
  const expiring = (ms) => ({
    'config.json': profile({
      mode: 'sso',
      'access-key': 'sso',
      'secret-key': 's',
      'sts-expiration': Math.round((Date.now() + ms) * unit),
    }),
  });
  expect(await (await start(expiring(HOUR))).signer()).toBe('sso cn-beijing');
  expect(await (await start(expiring(-HOUR))).signer()).toContain('has expired');
});
