import { BadRequestException, Injectable, type PipeTransform } from '@nestjs/common';
import { ParseIdPipe } from './parse-id.pipe.js';

const MAX_IDS = 100;

/** Reads `1,2,3`. */
@Injectable()
export class ParseIdsPipe implements PipeTransform<unknown, number[] | undefined> {
  private readonly id = new ParseIdPipe();

  transform(text: unknown): number[] | undefined {
    if (text === undefined) return undefined;
    const parts = typeof text === 'string' ? text.split(',') : [];
    if (parts.length === 0 || parts.length > MAX_IDS) {
      throw new BadRequestException(
        `ids must be one list of up to ${MAX_IDS} ids, as in ids=1,2,3`,
      );
    }
    return parts.map((part) => this.id.transform(part.trim()));
  }
}
