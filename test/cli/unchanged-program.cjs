// A program that knows nothing of Countersign: default endpoints, and keys from the standard variables.
const { env } = process;
const programs = {
  async tencent() {
    const { CommonClient } = require('tencentcloud-sdk-nodejs-common');
    const credential = { secretId: env.TENCENTCLOUD_SECRET_ID, secretKey: env.TENCENTCLOUD_SECRET_KEY };
    const client = new CommonClient('cvm.tencentcloudapi.com', '2017-03-12', {
      credential,
      region: 'ap-guangzhou',
      profile: {},
    });
    return (await client.request('DescribeInstances', {})).Sandbox.host;
  },
  async volcengine() {
    const { iam } = require('@volcengine/openapi');
    return (await iam.defaultService.ListUsers({})).Result.Sandbox.host;
  },
  async cos() {
    const COS = require('cos-nodejs-sdk-v5');
    const cos = new COS({ SecretId: env.TENCENTCLOUD_SECRET_ID, SecretKey: env.TENCENTCLOUD_SECRET_KEY });
    const object = { Bucket: 'photos-1250000000', Region: 'ap-guangzhou', Key: 'a b' };
    await cos.putObject({ ...object, Body: 'stored' });
    return String((await cos.getObject(object)).Body);
  },
  async fetch() {
    const reply = await fetch('https://sms.tencentcloudapi.com/?Action=SendSms&Version=2021-01-11', {
      method: 'POST',
      body: '{}',
    });
    return (await reply.json()).Response.Sandbox.host;
  },
};
programs[process.argv[2]]().then(console.log);
