export interface Finding {
  readonly step: 'key' | 'name' | 'connection' | 'certificate' | 'clock' | 'account';
  readonly result: 'ok' | 'FAILED' | 'not tested';
  /** What was found. For a failure, also its remedy. */
  readonly text: string;
}

export const passed = (step: Finding['step'], text: string): Finding => ({ step, result: 'ok', text });
export const failed = (step: Finding['step'], text: string): Finding => ({ step, result: 'FAILED', text });
export const untested = (step: Finding['step'], text: string): Finding => ({
  step,
  result: 'not tested',
  text,
});
