import type { Attributes, Located, OpenFile, Stats } from '../file-system';

/** A partial file that a stream has written and closed. All that is left is to look at it and give it its attributes. */
export class WrittenFile implements Pick<OpenFile, 'stat' | 'setAttributes' | 'close'> {
  private stats: Promise<Stats> | undefined;

  constructor(private readonly at: Located) {}

  stat(): Promise<Stats> {
    this.stats ??= this.at.fs.lstat(this.at.path);
    return this.stats;
  }

  setAttributes(attributes: Attributes): Promise<void> {
    this.stats = undefined;
    return this.at.fs.setAttributes(this.at.path, attributes);
  }

  async close(): Promise<void> {
    // It has no handle.
  }
}
