import { hostLabel } from '../../lib/http/host-label.ts';
import { badRequest } from '../../lib/http/refusal.ts';
import { quoted } from '../../lib/text/printable.ts';
import { REGION, callerRegion, isRegion, regionForHost } from '../request/region.ts';
import type { IdentityCall, PlainRequest, VendorHosts } from '../scheme.ts';

const DOMAIN = 'tencentcloudapi.com';

/**
 * The calls that do not go to `<service>.tencentcloudapi.com`, as `service version action` with `*` for any.
 * From the clients in tencentcloud-sdk-go 144f6c8d39, which cover 272 products with its international edition.
 */
const EXCEPTIONS: Readonly<Record<string, 'ai' | 'region'>> = {
  'es 2025-01-01 chatcompletions': 'ai',
  'es 2025-01-01 parsedocument': 'ai',
  'cloudmate * *': 'ai',
  'cls * chatcompletions': 'ai',
  'cdb * describedbprice': 'region',
};

export interface CloudApiCall {
  readonly action: string;
  readonly version: string | undefined;
  readonly region: string | undefined;
}

export function cloudApiHost(
  { host, chooseHost, service = '' }: PlainRequest,
  { action, version = '', region }: CloudApiCall,
): string {
  if (!chooseHost) return host;
  const [label, name] = [hostLabel(service), action.toLowerCase()];
  const exception =
    EXCEPTIONS[`${label} ${version} ${name}`] ??
    EXCEPTIONS[`${label} * ${name}`] ??
    EXCEPTIONS[`${label} * *`];
  // The finance regions are cut off from the others, and answer only under their own names.
  const regional = region !== undefined && (region.endsWith('-fsi') || exception === 'region');
  return [label, regional ? regionForHost(region) : exception === 'ai' && 'ai', DOMAIN]
    .filter(Boolean)
    .join('.');
}

export const cloudApiHosts: VendorHosts = {
  usual: () => `{service}.${DOMAIN}`,
  domains: () => [DOMAIN],
  recognize(host) {
    // The service, and then any of a region, `intl`, `internal` and `ai`.
    const [, service, rest = ''] =
      /^([a-z0-9-]+)((?:\.[a-z0-9-]+){0,3})\.tencentcloudapi\.com$/.exec(host) ?? [];
    return service === undefined
      ? undefined
      : { services: [service], region: rest.split('.').find(isRegion) };
  },
};

/** What stands for the account, whose buckets are listed at a host without one. A bucket's name ends in its app id. */
const ACCOUNT = 'service';
/** Other names under these domains, such as those of the CDN, can lead to a customer's own server. */
const BUCKET_HOST = new RegExp(
  `^([a-z0-9-]+-\\d+)\\.(?:cos|cos-internal|ci|pic)\\.(${REGION}|accelerate)\\.(?:myqcloud\\.com|tencentcos\\.cn)$`,
);
const ACCOUNT_HOST = new RegExp(`^(?:service\\.cos|cos\\.${REGION})\\.(?:myqcloud\\.com|tencentcos\\.cn)$`);

export function cosHost(request: PlainRequest, defaultRegion: string | undefined): string {
  const { host, chooseHost, service = '', atRoot } = request;
  if (!chooseHost) return host;
  if (service === ACCOUNT && atRoot) return 'service.cos.myqcloud.com';
  const chosen = `${hostLabel(service)}.cos.${regionForHost(callerRegion(request) ?? defaultRegion)}.myqcloud.com`;
  if (BUCKET_HOST.test(chosen)) return chosen;
  throw badRequest(
    `${quoted(service)} is not the whole name of a bucket`,
    'Add its app id, as in photos-1250000000',
  );
}

export const cosHosts: VendorHosts = {
  usual: () => '{service}.cos.{region}.myqcloud.com',
  domains: () => ['myqcloud.com', 'tencentcos.cn'],
  recognize(host) {
    const bucket = BUCKET_HOST.exec(host)?.[1];
    if (bucket !== undefined) return { services: [bucket] };
    return ACCOUNT_HOST.test(host) ? { services: [ACCOUNT], rootOnly: true } : undefined;
  },
};

export const tencentIdentity: IdentityCall = {
  scheme: 'tencent-tc3',
  stsFor: (host) => ({
    host: `sts${/\.(intl|internal)(?=\.)/.exec(host)?.[0] ?? ''}.${DOMAIN}`,
    region: 'ap-guangzhou',
  }),
  otherDomains: ['cloud.tencent.com', 'qcloud.com'],
  query: 'Action=GetCallerIdentity&Version=2018-08-13',
  ownerAt: 'Response.Arn',
};
