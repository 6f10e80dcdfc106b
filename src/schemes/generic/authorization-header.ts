import { withHeaders } from '../../lib/http/headers.ts';
import type { Credential } from '../../lib/secret.ts';
import { withQuery } from '../encoding/params.ts';
import { pathOperation } from '../request/operation.ts';
import type { PlainRequest, Prepared } from '../scheme.ts';

/** For schemes that send the key itself and sign nothing. */
export function withAuthorization(
  request: PlainRequest,
  header: (credential: Credential) => string,
): Prepared {
  return {
    operation: pathOperation(request),
    sign: (credential) => ({
      target: withQuery(request.path, request.query),
      headers: withHeaders(request.headers, { host: request.host, authorization: header(credential) }),
      steps: {},
    }),
  };
}
