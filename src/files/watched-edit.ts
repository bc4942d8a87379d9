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
  /** Gets the outcome of each upload that a change to the file triggered. By default the outcome is dropped. */
  onSave: (outcome: Promise<SaveOutcome>) => void = (outcome) => {
    outcome.catch(ignore);
  };
  private saving: Promise<unknown> = Promise.resolve();
  private readonly stopping = new Canceller();

  constructor(readonly working: WorkingCopy) {
    watchFile(working.path, { interval: POLL_MILLISECONDS }, () =>
      this.onSave(this.save(this.stopping.signal)),
    );
  }

  /**
   * Uploads the file if it was edited. `overwrite` replaces the server's version from the last conflict, but
   * no later one.
   */
  save(signal: AbortSignal, { overwrite = false } = {}): Promise<SaveOutcome> {
    const run = async (): Promise<SaveOutcome> => {
      if (!this.working.isEdited) return 'unchanged';
      if (!overwrite && (await this.working.changedOnServer(signal))) return 'conflict';
      try {
        await this.working.upload(signal);
      } catch (error) {
        if (!(error instanceof TargetChanged)) throw error;
        // Record the server's current version, so that the user's next choice to overwrite applies to it.
        await this.working.lookAtServer();
        return 'conflict';
      }
      this.hasUploaded = true;
      return 'saved';
    };
    return this.inTurn(run, signal);
  }

  /**
   * Downloads the server's version if it has changed, unless the working copy has edits that are not yet
   * uploaded.
   */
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
    // The caller gets the failure through `outcome`. This only keeps it from failing the next task too.
    this.saving = outcome.catch(ignore);
    return abortable(outcome, signal);
  }
}
