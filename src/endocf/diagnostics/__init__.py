"""Can this estimate be trusted?"""
