import { homedir } from 'node:os';
import { join } from 'node:path';
import { type Environment, variable } from '../settings/environment.ts';

export function inHome(env: Environment, ...parts: string[]): string {
  return join(variable(env, 'HOME', 'USERPROFILE') ?? homedir(), ...parts);
}
