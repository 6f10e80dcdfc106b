import type { Source } from './source.ts';
import { tencentAssumeRole } from './sources/tencent-assume-role.ts';
import { tencentInstanceRole } from './sources/tencent-instance-role.ts';
import { tencentOidc } from './sources/tencent-oidc.ts';
import { tencentProfile } from './sources/tencent-profile.ts';
import { volcengineAssumeRole } from './sources/volcengine-assume-role.ts';
import { volcengineInstanceRole } from './sources/volcengine-instance-role.ts';
import { volcengineOidc } from './sources/volcengine-oidc.ts';
import { volcengineProfile } from './sources/volcengine-profile.ts';

const all: Source[] = [
  tencentProfile,
  volcengineProfile,
  tencentAssumeRole,
  volcengineAssumeRole,
  tencentOidc,
  volcengineOidc,
  tencentInstanceRole,
  volcengineInstanceRole,
];

export const SOURCES: ReadonlyMap<string, Source> = new Map(all.map((source) => [source.name, source]));
