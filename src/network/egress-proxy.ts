import { BlockList, isIP } from 'node:net';
import { Secret } from '../lib/secret.ts';
import { type Address, addressOf, ipFamily, isUnderDomain, parseAuthority } from './address.ts';

export interface EgressProxy extends Address {
  readonly authorization: Secret | undefined;
  /** NO_PROXY's entries. */
  readonly noProxy: readonly string[];
}

function isDecodable(text: string): boolean {
  try {
    decodeURIComponent(text);
    return true;
  } catch {
    return false;
  }
}

/** Throws without quoting the URL, which may hold a password. */
export function parseProxy(text: string, noProxy = ''): EgressProxy {
  const url = URL.parse(text.includes('://') ? text : `http://${text}`);
  if (url?.protocol !== 'http:' || !isDecodable(text)) {
    throw new Error(
      'it is not the URL of an HTTP proxy. Write http://[user:password@]host:port, or remove it',
    );
  }
  const login = Buffer.from(decodeURIComponent(`${url.username}:${url.password}`)).toString('base64');
  return {
    ...addressOf(url),
    authorization: url.username ? new Secret(`Basic ${login}`) : undefined,
    noProxy: noProxy.split(/[\s,]+/).filter(Boolean),
  };
}

function inSubnet(host: string, entry: string): boolean {
  const [network = '', bits = ''] = entry.split('/');
  const widest = isIP(network) === 6 ? 128 : 32;
  if (isIP(host) === 0 || isIP(network) === 0 || !/^\d+$/.test(bits) || Number(bits) > widest) return false;
  const subnet = new BlockList();
  subnet.addSubnet(network, Number(bits), ipFamily(network));
  return subnet.check(host, ipFamily(host));
}

/** An entry is `*`, a subnet, or a name or address with an optional port. A name covers its subdomains. */
export function bypassesProxy({ noProxy }: EgressProxy, { host, port }: Address): boolean {
  return noProxy.some((entry) => {
    if (entry === '*' || entry === host) return true;
    if (entry.includes('/')) return inSubnet(host, entry);
    const listed = parseAuthority(entry.replace(/^\*?\./, ''));
    return listed !== undefined && (listed.port ?? port) === port && isUnderDomain(host, listed.host);
  });
}
