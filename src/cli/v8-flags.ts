import { setFlagsFromString } from 'node:v8';

/** V8's defaults suit a process that has a machine to itself. A sidecar pays for memory in every pod. */
const FLAGS = [
  // Otherwise the heap may reach four times its live size. With less than this, large bodies keep the collector busy.
  '--heap-growing-percent=100',
  // Node 24 lets 64 MB of a stream's spent buffers pile up. Node 20 does not, and lacks the flag.
  ...(process.versions.node.startsWith('24.') ? ['--scavenger-max-new-space-capacity-mb=8'] : []),
];

/** To be called once the program is loaded: a changed flag makes Node compile its own modules afresh. */
export function applyV8Flags(): void {
  for (const flag of FLAGS) setFlagsFromString(flag);
}

const YOUNG_GENERATION = '--max-semi-space-size=16';

/**
 * From Node 23 on, new objects get four times the room that they had, which adds some 80 MB under load.
 * V8 takes this flag only as it starts, so the process replaces itself, with the same pid and streams.
 */
export function limitYoungGeneration(): void {
  const { execve } = process as { execve?: (file: string, args: string[]) => never };
  const isSet = /max.semi.space.size/.test([...process.execArgv, process.env.NODE_OPTIONS].join());
  // A process manager's message channel would not survive.
  if (isSet || !execve || process.send || parseInt(process.versions.node) < 23) return;
  try {
    execve(process.execPath, [
      process.execPath,
      YOUNG_GENERATION,
      ...process.execArgv,
      ...process.argv.slice(1),
    ]);
  } catch {
    // Windows cannot, and Node's permission model may forbid it.
  }
}
