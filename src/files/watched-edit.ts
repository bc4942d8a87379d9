import { unwatchFile, watchFile } from 'node:fs';
import { abortable, Canceller } from '../base/async';
import { ignore } from '../base/errors';
import { TargetChanged } from './transfer/landing';
import type { ServerVersion, WorkingCopy } from './working-copy';

const POLL_MILLISECONDS = 250;

/** A `conflict` is the version on the server that kept the save from being uploaded. */
export type SaveOutcome = 'saved' | 'unchanged' | { conflict: ServerVersion };

/** Uploads each save of a working copy, one at a time, and never over a change that someone else has made. */
export class WatchedEdit {
  hasUploaded = false;
  /**
   * Gets the outcome of each upload that a change to the file triggered. By default the outcome is dropped.
   */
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
   * Uploads the file if it was edited. `toOverwrite` is the version from an earlier conflict that the user
   * has agreed to replace. Any later version is a new conflict.
   */
  save(signal: AbortSignal, toOverwrite?: ServerVersion): Promise<SaveOutcome> {
    const { working } = this;
    const run = async (): Promise<SaveOutcome> => {
      if (!working.isEdited) return 'unchanged';
      const theirs = toOverwrite ?? (await working.lookAtServer());
      if (!toOverwrite && (await working.differsFromBase(theirs, signal))) return { conflict: theirs };
      try {
        await working.upload(theirs, signal);
      } catch (error) {
        if (!(error instanceof TargetChanged)) throw error;
        return { conflict: await working.lookAtServer() };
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
    const { working } = this;
    const run = async (): Promise<void> => {
      if (working.isEdited) return;
      if (await working.differsFromBase(await working.lookAtServer(), signal)) await working.download(signal);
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
