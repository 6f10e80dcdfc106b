export const VOLCENGINE_STS = {
  endpoint: 'sts.volcengineapi.com',
  version: '2018-01-01',
  durations: { min: 900, max: 43_200 },
  reply: {
    error: 'ResponseMetadata.Error',
    id: 'Result.Credentials.AccessKeyId',
    secret: 'Result.Credentials.SecretAccessKey',
    token: 'Result.Credentials.SessionToken',
    // The vendor's SDKs disagree on the name.
    expiry: ['Result.Credentials.ExpiredTime', 'Result.Credentials.Expiration'],
  },
};
