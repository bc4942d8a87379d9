import type { Size } from '../screen/geometry';
import type { Loading } from './browser';
import type { Page } from './page';

export type PageModel = Readonly<
  Pick<Page, 'facts' | 'targets' | 'link' | 'found' | 'top' | 'length' | 'visible'>
>;

export interface CapsuleModel {
  readonly page: PageModel | undefined;
  readonly loading: Readonly<Loading> | undefined;
  readonly isPrivate: boolean;
  readonly firstBookmark: string | undefined;
  onResize(size: Size): void;
  onClick(row: number): unknown;
}
