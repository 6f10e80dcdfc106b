export const TENCENT_STS = {
  endpoint: 'sts.tencentcloudapi.com',
  version: '2018-08-13',
  durations: { min: 1, max: 43_200 },
  reply: {
    error: 'Response.Error',
    id: 'Response.Credentials.TmpSecretId',
    secret: 'Response.Credentials.TmpSecretKey',
    token: 'Response.Credentials.Token',
    expiry: ['Response.ExpiredTime', 'Response.Expiration'],
  },
};
