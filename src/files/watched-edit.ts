import { unwatchFile, watchFile } from 'node:fs';
import { abortable, Canceller } from '../base/async';
import { ignore } from '../base/errors';
import { TargetChanged } from './transfer/landing';
import type { WorkingCopy } from './working-copy';

const POLL_MILLISECONDS = 250;

export type SaveOutcome = 'saved' | 'unchanged' | 'conflict';

/** Uploads each save of a working copy, one at a time, and never over a change that someone else has made. */
export class WatchedEdit {
  hasUploaded = false;
  /** Told of each save that the watching set off. */
  onSave: (outcome: Promise<SaveOutcome>) => void = (outcome) => void outcome.catch(ignore);
  private saving: Promise<unknown> = Promise.resolve();
  private readonly stopping = new Canceller();

  constructor(readonly working: WorkingCopy) {
    watchFile(working.path, { interval: POLL_MILLISECONDS }, () =>
      this.onSave(this.save(this.stopping.signal)),
    );
  }

  /** `overwrite` replaces the version that the last conflict was about, and no later one. */
  save(signal: AbortSignal, { overwrite = false } = {}): Promise<SaveOutcome> {
    const run = async (): Promise<SaveOutcome> => {
      if (!this.working.isEdited) return 'unchanged';
      if (!overwrite && (await this.working.changedOnServer(signal))) return 'conflict';
      try {
        await this.working.upload(signal);
      } catch (error) {
        if (!(error instanceof TargetChanged)) throw error;
        // The next question is about what is there now.
        await this.working.lookAtServer();
        return 'conflict';
      }
      this.hasUploaded = true;
      return 'saved';
    };
    return this.inTurn(run, signal);
  }

  /** Takes the server's version again, unless there is a save that has not got there. */
  async refresh(signal: AbortSignal): Promise<void> {
    const run = async (): Promise<void> => {
      if (!this.working.isEdited && (await this.working.changedOnServer(signal)))
        await this.working.download(signal);
    };
    await this.inTurn(run, signal);
  }

  stop(): void {
    unwatchFile(this.working.path);
    this.stopping.abort();
  }

  private inTurn<T>(work: () => Promise<T>, signal: AbortSignal): Promise<T> {
    const outcome = this.saving.then(work);
    this.saving = outcome.catch(ignore);
    return abortable(outcome, signal);
  }
}
