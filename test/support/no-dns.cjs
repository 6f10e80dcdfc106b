// Preloaded into a program under test, so that a call which misses the proxy cannot find a vendor.
const dns = require('node:dns');

const { lookup } = dns;
const isLocal = (host) => /^(localhost|127\.0\.0\.1)$/.test(host);
const refusal = (host) => Object.assign(new Error(`${host} was looked up`), { code: 'ENOTFOUND' });

dns.lookup = (host, ...rest) =>
  isLocal(host) ? lookup(host, ...rest) : process.nextTick(rest.at(-1), refusal(host));
dns.promises.lookup = (host) => Promise.reject(refusal(host));
