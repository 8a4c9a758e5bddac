"""Dense and sparse models behind one small interface; conversion; files."""
