import { withHeaders } from '../../common/headers.ts';
import type { Credential } from '../../common/secret.ts';
import type { PlainRequest, Prepared } from '../scheme.ts';
import { pathOperation } from './operation.ts';
import { withQuery } from './params.ts';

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
