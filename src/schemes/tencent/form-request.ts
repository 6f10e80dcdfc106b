import { type Headers, withHeaders } from '../../lib/http/headers.ts';
import { type Param, encodeParams, parseParams } from '../encoding/params.ts';
import { FORM, mayBeForm, refuseCompressed, wrongType } from '../request/content-type.ts';
import type { BufferedRequest, Signed } from '../scheme.ts';

export function formParams({ headers, body }: BufferedRequest, accepted: string): Param[] {
  if (body.length === 0) return [];
  if (!mayBeForm(headers)) throw wrongType(headers, accepted);
  refuseCompressed(headers);
  return parseParams(body.toString('latin1'));
}

/** Places signed parameters where the vendor reads them: in the query of a GET, the body of a POST. */
export function formRequest(
  { method, path }: BufferedRequest,
  headers: Headers,
  params: readonly Param[],
  steps: Signed['steps'],
): Signed {
  const wire = encodeParams(params);
  return method === 'GET'
    ? { target: `${path}?${wire}`, headers, steps }
    : {
        target: path,
        headers: withHeaders(headers, { 'content-type': FORM }),
        body: Buffer.from(wire, 'latin1'),
        steps,
      };
}
