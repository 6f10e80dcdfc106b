import { setFlagsFromString } from 'node:v8';

/** V8's defaults suit a process that has a machine to itself. A sidecar pays for memory in every pod. */
const FLAGS = [
  // Otherwise the heap may reach four times its live size before it is collected.
  '--heap-growing-percent=50',
  // Optimising undici's WebAssembly parser takes over 30 MB for a moment, and gains nothing measurable.
  '--no-wasm-tier-up',
  '--no-wasm-dynamic-tiering',
  // Node 24 lets 64 MB of a stream's spent buffers pile up. Node 20 does not, and lacks the flag.
  ...(process.versions.node.startsWith('24.') ? ['--scavenger-max-new-space-capacity-mb=8'] : []),
];

/** To be called once the program is loaded: a changed flag makes Node compile its own modules afresh. */
export function applyV8Flags(): void {
  for (const flag of FLAGS) setFlagsFromString(flag);
}
