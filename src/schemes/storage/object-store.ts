import { type Param, fieldName, parseParams } from '../encoding/params.ts';
import { toUtf8Bytes } from '../encoding/percent.ts';
import { refuseCompressed } from '../request/content-type.ts';
import { pathOperation } from '../request/operation.ts';
import type { ObjectAccess, ObjectStore, Operation, PlainRequest, RequestHead } from '../scheme.ts';
import { readKeyList } from './key-list.ts';
import { encodedKeyReadings, readingsOf, unreadable } from './object-name.ts';

/** COS and TOS also take S3's names for their headers, and take headers in the query. */
const STORE_HEADER = /^x-(?:cos|tos|amz)-(.+)$/;
/** What belongs to a dummy signature for either store, and so is no sub-resource. */
const SIGNING_PARAM =
  /^(q-|x-(cos|ci)-security-token$|x-tos-(algorithm|credential|date|expires|signedheaders|security-token|signature)$)/i;
const VENDORS_BUCKET = /^[a-z0-9-]+-\d+\.[a-z0-9.-]+\.(myqcloud\.com|tencentcos\.cn)$/;

const folded = (name: string): string => name.trim().toLowerCase();
const paramNames = (query: string): string[] =>
  query === ''
    ? []
    : query
        .split('&')
        .map(fieldName)
        .filter((name) => name !== '' && !SIGNING_PARAM.test(name));
const listsKeys = ({ method, query }: RequestHead): boolean =>
  method === 'POST' && paramNames(query).some((name) => folded(name) === 'delete');

export function objectOperation(request: PlainRequest): Operation {
  const { method, query, headers, path } = request;
  const params = paramNames(query);
  const alsoSets =
    method === 'GET' || method === 'HEAD'
      ? []
      : [...Object.keys(headers), ...params].flatMap(
          (name) =>
            /^x-(?:cos|tos|amz)-(acl|tagging|grant)(?:-read|-write|-full|$)/
              .exec(folded(name))?.[1]
              ?.replace('grant', 'acl') ?? [],
        );
  const isBatchDelete = method === 'POST' && path === '/' && params.join() === 'delete';
  // Object keys would use up the labels that metrics allow.
  return { name: pathOperation(request).name, label: method, params, alsoSets, isBatchDelete };
}

/** The store's own headers without their prefix, from wherever they are. */
function storeHeaders({ headers }: PlainRequest, params: readonly Param[]): Param[] {
  const inQuery = params.map(([name, value]): Param => [folded(name), toUtf8Bytes(value)]);
  return [...Object.entries(headers), ...inQuery].flatMap(([name, value]): Param[] => {
    const own = STORE_HEADER.exec(name)?.[1];
    return own === undefined ? [] : [[own, value]];
  });
}

/** COS names the bucket's host, and TOS the bucket. */
function copySource(value: string, ownHost: string): ObjectAccess[] {
  const what = "The copy's source";
  const [, place = '', key, version] =
    /^(?:https?:\/\/|\/)?([\w.:-]+)\/([^?]+)(\?versionId=[\w.%+/=-]*)?$/i.exec(value) ?? [];
  const host = place.toLowerCase();
  const isBucket = /^[a-z0-9-]+$/.test(host) || VENDORS_BUCKET.test(host);
  if (key === undefined || !(isBucket || host === ownHost)) {
    throw unreadable(
      what,
      'is not a bucket and a key',
      "Write the bucket's own host name for COS or its name for TOS, a slash, and the percent-encoded key",
    );
  }
  const bucket = host === ownHost ? undefined : host.replace(/\..*/, '');
  return encodedKeyReadings(key, what).map((each) => ({
    method: 'GET',
    bucket,
    key: each,
    params: version ? ['versionId'] : [],
  }));
}

const moved = (key: string | undefined): ObjectAccess[] =>
  ['GET', 'DELETE'].map((method) => ({ method, key }));

function* namedInHead(request: PlainRequest, params: readonly Param[]): Generator<ObjectAccess> {
  const own = storeHeaders(request, params);
  const buckets = (name: string, decode = (text: string): string => text): (string | undefined)[] => {
    const named = own.filter(([other]) => other === name).map(([, value]) => decode(value));
    return named.length > 0 ? named : [undefined];
  };
  const fromBase64 = (text: string): string => Buffer.from(text, 'base64').toString();
  if (own.filter(([name]) => /^(symlink|save)-/.test(name)).length > 4) {
    throw unreadable('The target', 'is given more than once', 'Give it once');
  }
  for (const [name, value] of own) {
    if (name === 'copy-source') yield* copySource(value, request.host);
    if (name === 'rename-source') {
      yield* encodedKeyReadings(value.replace(/^\//, ''), 'The source').flatMap(moved);
    }
    // Whoever may read a link reads its target.
    for (const bucket of name === 'symlink-target' ? buckets('symlink-bucket') : []) {
      yield* encodedKeyReadings(value, "The link's target").map((key) => ({ method: 'GET', bucket, key }));
    }
    // TOS can save a processed image, even on a GET.
    for (const bucket of name === 'save-object' ? buckets('save-bucket', fromBase64) : []) {
      yield* readingsOf(fromBase64(value), 'The object to save').map((key) => ({
        method: 'PUT',
        bucket,
        key,
      }));
    }
  }
  if (request.method !== 'PUT' || !params.some(([name]) => folded(name) === 'rename')) return;
  for (const [name, value] of params) {
    if (folded(name) === 'name') {
      yield* [
        ...moved(undefined),
        ...readingsOf(value, 'The new name').map((key) => ({ method: 'PUT', key })),
      ];
    }
  }
}

/** COS and TOS are read by the same rules, so that neither has a gap that the other lacks. */
export const objectStore: ObjectStore = {
  listsKeys,
  accesses(request, keyList = Buffer.alloc(0)) {
    const params = parseParams(request.query);
    const accesses = [...namedInHead(request, params)];
    const recursive = params.some(([name, value]) => folded(name) === 'recursive' && value !== 'false');
    if (request.method === 'DELETE' && recursive) accesses.push({ method: 'DELETE', recursive });
    if (!listsKeys(request)) return accesses;

    refuseCompressed(request.headers);
    const list = readKeyList(keyList);
    const versions = list.hasVersions ? ['versionId'] : [];
    for (const key of list.keys.flatMap((each) => readingsOf(each, 'A key to delete'))) {
      accesses.push({ method: 'DELETE', key, params: versions, recursive: recursive || list.recursive });
    }
    return accesses;
  },
};
