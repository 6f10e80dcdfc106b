import type { Service } from './service.ts';
import { aesOpenId } from './verifiers/aes-openid.ts';
import { apiKey } from './verifiers/api-key.ts';
import { basic } from './verifiers/basic.ts';
import { bearer } from './verifiers/bearer.ts';
import { tencentCos } from './verifiers/tencent-cos.ts';
import { tencentIm } from './verifiers/tencent-im.ts';
import { tencentIotDevice } from './verifiers/tencent-iot-device.ts';
import { tencentSpeech } from './verifiers/tencent-speech.ts';
import { tencentTc3 } from './verifiers/tencent-tc3.ts';
import { tencentV1 } from './verifiers/tencent-v1.ts';
import { tpns } from './verifiers/tpns.ts';
import { volcengineTos } from './verifiers/volcengine-tos.ts';
import { volcengine } from './verifiers/volcengine.ts';
import { xgV2 } from './verifiers/xg-v2.ts';

/** Each gets a port, under its own name. */
export const verifiers: Service[] = [
  tencentTc3,
  tencentV1,
  xgV2,
  aesOpenId,
  volcengine,
  tencentIotDevice,
  tpns,
  tencentCos,
  volcengineTos,
  basic,
  bearer,
  tencentSpeech,
  tencentIm,
  apiKey,
];
