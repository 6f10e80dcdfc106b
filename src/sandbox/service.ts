import type { Call } from './call.ts';
import type { Refusal } from './refusal.ts';
import type { Reply } from './reply.ts';

/** What one port plays. `answer` throws a Refusal, and `refuse` puts that in the vendor's envelope. */
export interface Service {
  name: string;
  answer: (call: Call) => Promise<Reply>;
  refuse: (refusal: Refusal, call: Call) => Reply;
}
