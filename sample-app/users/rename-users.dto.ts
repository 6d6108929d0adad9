import { Type } from 'class-transformer';
import { ArrayMaxSize, IsArray, IsInt, IsObject, Max, Min, ValidateNested } from 'class-validator';
import { MAX_ID } from './parse-id.pipe.js';
import { UpdateUserDto } from './update-user.dto.js';

class RenameDto extends UpdateUserDto {
  @IsInt()
  @Min(0)
  @Max(MAX_ID)
  id!: number;
}

export class RenameUsersDto {
  @IsArray()
  @ArrayMaxSize(100)
  @IsObject({ each: true })
  @ValidateNested()
  @Type(() => RenameDto)
  users!: RenameDto[];
}
