import type { WriteOptions } from '../../store/driver.js';
import { newToken } from '../../store/formats/write-token.js';
import type { Span } from '../../support/ranges.js';
import { Multipart, type TransferContext } from '../../transfer/multipart.js';
import { growingParts } from '../../transfer/part-plan.js';
import { Content } from './content.js';
import type { DirtySegment, SegmentWatcher } from './dirty-segment.js';

/** Sends the parts of a file that is being written from its start, each as soon as it is full. */
export class EarlyUpload implements SegmentWatcher {
  readonly token = newToken();
  readonly options: Promise<WriteOptions>;
  readonly multipart: Multipart;
  private readonly spans: Generator<Span, void>;
  private nextSpan: IteratorResult<Span, void>;
  private nextIndex = 0;

  constructor(
    context: TransferContext,
    key: string,
    private readonly segment: DirtySegment,
    optionsFor: (token: string) => Promise<WriteOptions>,
  ) {
    this.options = optionsFor(this.token);
    this.multipart = new Multipart(context, key, this.options);
    this.spans = growingParts(context.store.capabilities.multipart);
    this.nextSpan = this.spans.next();
  }

  static of(segment: DirtySegment | undefined): EarlyUpload | undefined {
    return segment?.watcher instanceof EarlyUpload ? segment.watcher : undefined;
  }

  advance(): void {
    while (!this.nextSpan.done && this.nextSpan.value[1] <= this.segment.ranges.prefixLength) {
      this.multipart.sendEarly(this.nextIndex++, this.nextSpan.value, new Content(undefined, [this.segment]));
      this.nextSpan = this.spans.next();
    }
  }

  changed(span: Span): void {
    this.multipart.markStale(span);
  }

  abort(): void {
    this.multipart.abort();
    if (this.segment.watcher === this) this.segment.watcher = undefined;
  }
}
