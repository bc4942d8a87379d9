// The order in which a plan's steps go to the gate: copies first, and deletions only if none of those failed.
import { posix } from 'node:path';
import { mapLimited } from '../../base/async';
import { fromKey, joinPath, pathKey } from '../../base/byte-path';
import { TreeLister } from '../bulk/tree-lister';
import type { CopyContext, Found } from '../copy/context';
import { Transfer } from '../copy/transfer';
import type { Lister } from '../copy/walk';
import type { Gate } from '../gate/gate';
import { removeLeftovers } from '../gate/leftovers';
import type { Listed } from '../gate/removal';
import { parsePartialName } from '../partial-name';
import { ancestorsOf, byDepth } from '../tree';
import { type Copy, PLANNING_TAG, type SyncPlan } from './plan';
import type { Removal } from './removals';

const AT_ONCE = 256;
/** For fewer, it is quicker to list their folders than to have a helper list the whole source again. */
const MANY_PATHS = 200;

type Fail = (error: unknown) => undefined;

/** A source, and the thing of another kind that has its name in the target, with all that is within that. */
interface Replacement {
  copy: Copy;
  old: Listed;
  all: Listed[];
}

export function applyPlan(plan: SyncPlan, context: CopyContext, gate: Gate, fail: Fail): Promise<void> {
  return new Mirror(plan, context, gate, fail).run();
}

class Mirror {
  private readonly copies: Copy[];
  private readonly removals = new Map<string, Removal[]>();
  /** Paths to copy, and the folders on the way to any step, from the top. */
  private readonly wanted = new Set<string>();

  constructor(
    private readonly plan: SyncPlan,
    private readonly context: CopyContext,
    private readonly gate: Gate,
    private readonly fail: Fail,
  ) {
    this.copies = plan.steps.filter((step): step is Copy => !('under' in step));
    for (const { relative, onlyAttributesOf } of this.copies)
      if (!onlyAttributesOf) this.want([...ancestorsOf(relative), relative]);
    for (const step of plan.steps) {
      if (!('under' in step)) continue;
      if (!this.removals.has(step.under)) this.removals.set(step.under, []);
      this.removals.get(step.under)?.push(step);
      this.want(ancestorsOf(step.under));
    }
  }

  async run(): Promise<void> {
    const { plan, context } = this;
    const { progress, notice } = context;
    const replacements = this.replacements();
    const byFolder = replacements.filter(({ copy }) => copy.entry.kind === 'folder');
    const ofFolder = replacements.filter(({ old }) => old.stats.kind === 'folder');
    const later = new Set([...byFolder, ...ofFolder].map(({ copy }) => pathKey(this.from(copy.relative))));
    const transfer = this.transfer(later);
    if (this.wanted.size + this.removals.size + plan.partials.size > 0 || plan.topDiffers)
      await transfer.copy([{ from: plan.source.path, to: plan.target.path, stats: plan.top }]);
    const opened = transfer.openFolders;

    if (progress.filesFailed === 0) await this.removeStalePartials();
    await this.putFoldersInPlace(byFolder.filter(({ copy }) => opened.has(pathKey(this.parentOf(copy)))));
    if (progress.filesFailed === 0) await transfer.copy(ofFolder.map((each) => this.displacing(each)));
    const hasDeletions = ofFolder.length > 0 || plan.steps.some(({ action }) => action === 'delete');
    if (progress.filesFailed === 0) await this.deleteExtras();
    else if (hasDeletions) notice('nothing more was deleted, because some files failed');
    // Files and links were renamed over the rest.
    if (progress.filesFailed === 0) progress.filesDeleted += replacements.length - later.size;
    await this.setAttributes(opened);
    await transfer.finishFolders();
  }

  private want(paths: string[]): void {
    for (const relative of paths) this.wanted.add(relative);
  }

  private from(relative: string): Buffer {
    return joinPath(this.plan.source.path, fromKey(relative));
  }

  private to(relative: string): Buffer {
    return joinPath(this.plan.target.path, fromKey(relative));
  }

  private parentOf({ relative }: Copy): Buffer {
    return this.from(ancestorsOf(relative).at(-1) ?? '');
  }

  private readonly listed = ({ relative, entry }: Removal): Listed => ({
    path: this.to(relative),
    stats: entry,
  });

  private transfer(except = new Set<string>()): Transfer {
    const start = this.from('x').length - 1;
    const wanted = (from: Buffer): boolean =>
      this.wanted.has(pathKey(from.subarray(start))) && !except.has(pathKey(from));
    const { source, signal } = this.context;
    const listerFor = ({ from }: Found): Lister =>
      this.wanted.size < MANY_PATHS
        ? { list: (path) => source.list(path) }
        : new TreeLister({ fs: source, path: from }, signal, this.plan.filter.unwanted());
    return new Transfer(this.context, this.gate, { wanted, listerFor, fail: this.fail });
  }

  private replacements(): Replacement[] {
    return this.copies.flatMap((copy) => {
      const steps = this.removals.get(copy.relative) ?? [];
      const top = steps.find(({ givesName }) => givesName);
      return top ? [{ copy, old: this.listed(top), all: steps.map(this.listed) }] : [];
    });
  }

  /** This sync's own partial files go. Under --delete so do those of other copies, unless one is running. */
  private async removeStalePartials(): Promise<void> {
    const { plan, context, gate } = this;
    const takesAll = plan.options.delete && plan.problems.length === 0;
    const stale = await mapLimited([...plan.partials], AT_ONCE, async ([relative, stats]) => {
      const { tag, targetName = '' } = parsePartialName(pathKey(stats.name)) ?? {};
      const real = this.to(posix.join(posix.dirname(relative), targetName));
      const goes =
        tag === context.tag || tag === PLANNING_TAG || (takesAll && !(await gate.claims.isBusy(real)));
      return goes ? [{ path: this.to(relative), stats }] : [];
    });
    await removeLeftovers(context, stale.flat());
  }

  /** Each folder is built under a hidden name, and the file or link in its way goes only when it is whole. */
  private async putFoldersInPlace(replacements: Replacement[]): Promise<void> {
    const { retry } = this.context;
    const { mirroring } = this.gate;
    const staged = await mapLimited(replacements, AT_ONCE, async ({ copy, old }) => {
      const to = await retry(() => mirroring.stage(old)).catch(this.fail);
      const root: Found | undefined = to && { from: this.from(copy.relative), to, stats: copy.entry };
      return root ? [{ root, old }] : [];
    });
    const transfer = this.transfer();
    await transfer.copy(staged.flat().map(({ root }) => root));
    await transfer.finishFolders();
    await mapLimited(staged.flat(), AT_ONCE, ({ root, old }) =>
      retry(() =>
        transfer.failedRoots.has(root) ? mirroring.dropStage(old) : mirroring.swapIn(old, root.to),
      ).catch(this.fail),
    );
  }

  private displacing({ copy, all }: Replacement): Found {
    const displace = async (): Promise<void> => {
      const [failure] = await this.gate.mirroring.remove(all);
      if (failure) throw failure;
    };
    return { from: this.from(copy.relative), to: this.to(copy.relative), stats: copy.entry, displace };
  }

  private async deleteExtras(): Promise<void> {
    const { plan, context, gate } = this;
    const extras = [...this.removals].filter(([, [step]]) => step?.action === 'delete');
    const confirmed = await mapLimited(extras, AT_ONCE, async ([under, steps]) => {
      const now = await context.retry(() => gate.mirroring.sourceAt(this.from(under))).catch(this.fail);
      if (!now || plan.filter.isExcluded(under, now.kind === 'folder')) return steps.map(this.listed);
      context.notice(`not deleting ${context.target.describe(this.to(under))}: the source has it now`);
      return [];
    });
    if (context.progress.filesFailed === 0)
      (await gate.mirroring.remove(confirmed.flat())).forEach(this.fail);
  }

  /** Folders that the transfer has opened get theirs from it. */
  private async setAttributes(opened: Set<string>): Promise<void> {
    const { context, gate } = this;
    const modes = new Set(this.copies.filter(({ onlyAttributesOf }) => onlyAttributesOf));
    for (const level of byDepth([...modes, ...this.plan.retimed], ({ relative }) => relative).reverse()) {
      await mapLimited(level, AT_ONCE, async (step) => {
        const { relative, entry, onlyAttributesOf: stats = entry } = step;
        const set = (): Promise<boolean> =>
          gate.mirroring.setAttributes({ path: this.to(relative), stats }, entry);
        const isSet = opened.has(pathKey(this.from(relative))) || (await context.retry(set).catch(this.fail));
        if (isSet && modes.has(step)) context.progress.modesChanged++;
      });
    }
  }
}
