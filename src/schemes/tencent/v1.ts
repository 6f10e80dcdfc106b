import { withHeaders, without } from '../../lib/http/headers.ts';
import { MB } from '../../lib/settings/units.ts';
import { hmacOf } from '../encoding/hashing.ts';
import { type Param, parseParams, refuseRepeats, sortParams, valueOf } from '../encoding/params.ts';
import { unixSeconds } from '../encoding/time.ts';
import { region, version } from '../options.ts';
import { type Codes, numericCode, verdict } from '../reply/verdict.ts';
import { isJson, keyIdInForm, refuseCompressed } from '../request/content-type.ts';
import { actionOperation, isActionName, required, singleValue } from '../request/operation.ts';
import type { BufferedRequest, BufferingScheme } from '../scheme.ts';
import {
  V1_SIGNING_PARAMS,
  classifyTencent,
  tencentClaim,
  tencentEnvelope,
  withinGetLimit,
} from './cloud-api.ts';
import { flattenJson } from './flatten.ts';
import { formParams, formRequest } from './form-request.ts';

const options = {
  algorithm: {
    description: 'Used unless the caller sends SignatureMethod. Default: HmacSHA256.',
    enum: ['HmacSHA256', 'HmacSHA1'],
  },
  region,
  version,
} as const;

/** API 2.0, which has no Version and signs underscores in names as dots. */
const LEGACY_PATH = '/v2/index.php';
/** 4500 is a stale time or a repeated nonce. The reply's Date tells which. */
const LEGACY_CODES: Codes = { 4100: 'signature', 4104: 'key', 4500: 'clock' };
const TC3_HEADERS = ['x-tc-action', 'x-tc-version', 'x-tc-region', 'x-tc-timestamp', 'x-tc-token'];

function callerParams(request: BufferedRequest): Param[] {
  let fromBody: Param[];
  if (request.body.length > 0 && isJson(request)) {
    refuseCompressed(request.headers);
    fromBody = flattenJson(request.body, request.maxBody);
  } else {
    fromBody = formParams(request, 'a form or a JSON object');
  }
  const params = parseParams(request.query)
    .concat(fromBody)
    .filter(([name]) => !V1_SIGNING_PARAMS.includes(name));
  refuseRepeats(params);
  return params;
}

export const tencentV1: BufferingScheme<typeof options> = {
  name: 'tencent-v1',
  options,
  methods: ['GET', 'POST'],
  maxBody: MB,
  example: { target: '/?Action=DescribeInstances&Limit=20' },
  claim: tencentClaim,
  keyIdInBody: keyIdInForm('SecretId'),
  envelope: tencentEnvelope,

  classify(reply) {
    const legacyCode = reply.text.includes('"Response"') ? undefined : numericCode(reply.text, 'code');
    return legacyCode === undefined ? classifyTencent(reply) : verdict(reply, LEGACY_CODES, legacyCode);
  },

  prepare(request, settings) {
    const { method, host, path, headers: given } = request;
    const legacy = path === LEGACY_PATH;
    const fromCaller = callerParams(request);
    const actions = fromCaller.filter(([name]) => isActionName(name)).map(([, value]) => value);
    const action = required('Action', singleValue('Action', [given['x-tc-action'], ...actions]), '?Action=');
    const common = {
      Action: action,
      Version:
        singleValue('Version', [given['x-tc-version'], valueOf(fromCaller, 'Version')]) ?? settings.version,
      Region: singleValue('Region', [given['x-tc-region'], valueOf(fromCaller, 'Region')]) ?? settings.region,
      SignatureMethod:
        valueOf(fromCaller, 'SignatureMethod') ??
        (settings.algorithm === 'HmacSHA1' ? undefined : 'HmacSHA256'),
    };
    if (!legacy) required('Version', common.Version, '?Version=');
    const prepared = fromCaller.filter(([name]) => !Object.hasOwn(common, name));
    for (const [name, value] of Object.entries(common)) if (value !== undefined) prepared.push([name, value]);
    const hash = common.SignatureMethod === 'HmacSHA256' ? 'sha256' : 'sha1';
    const headers = withHeaders(without(given, TC3_HEADERS), { host });

    return {
      operation: actionOperation(request, action, common.Version, request.atRoot || legacy),
      sign({ id, secret, token }, time, nonce) {
        const added: Param[] = [
          ['SecretId', id],
          ['Timestamp', unixSeconds(time)],
          ['Nonce', nonce],
        ];
        if (token) added.push(['Token', token.reveal()]);
        const params = sortParams(prepared.concat(added));
        const pairs = params.map(([name, value]) => `${legacy ? name.replaceAll('_', '.') : name}=${value}`);
        const stringToSign = `${method}${host}${path}?${pairs.join('&')}`;
        params.push(['Signature', hmacOf(hash, secret.reveal(), stringToSign).toString('base64')]);
        return withinGetLimit(method, formRequest(request, headers, params, { stringToSign }));
      },
    };
  },
};
