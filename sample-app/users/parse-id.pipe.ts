import { BadRequestException, Injectable, type PipeTransform } from '@nestjs/common';

/** The largest value of an SQL `integer` column. */
export const MAX_ID = 2 ** 31 - 1;

@Injectable()
export class ParseIdPipe implements PipeTransform<string, number> {
  transform(text: string): number {
    const id = Number(text);
    if (!/^\d+$/.test(text) || id > MAX_ID) {
      throw new BadRequestException(`id must be a whole number, at most ${MAX_ID}`);
    }
    return id;
  }
}
